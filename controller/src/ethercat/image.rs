//! The process image: signals to counts and back, and the checks on what came in.

use super::drive::Adapter;
use super::profile::{Field, Object, Placed, Role};
use super::{DriveObject, Layout, Signal, Wire};
use crate::io::{Inputs, Outputs, Reading, Trouble};

/// What the image carries, as bring-up has found it.
pub struct Contents {
    /// The layout's wires, with the scales that the devices reported.
    pub wires: Vec<Wire>,
    /// Outputs that keep one value, each with its device.
    pub constants: Vec<(usize, Object, u32)>,
    pub drives: [Option<Adapter>; 2],
}

impl Contents {
    pub fn new(layout: &Layout) -> Self {
        Self {
            wires: layout.wires().to_vec(),
            constants: Vec::new(),
            drives: [None; 2],
        }
    }
}

/// A converter's raw number, which only its wire can turn into a quantity.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
struct Count(i64);

/// A wire at its place in the image.
struct Tap {
    wire: Wire,
    field: Field,
    /// The count in the last reply.
    last: Count,
}

/// A counter or an error flag of a device that has a sensor on it.
struct Check {
    device: u16,
    field: Field,
    /// The cycles for which a counter may stand still.
    patience: u64,
    last: i64,
    moved_at: u64,
}

pub struct Image {
    pub sent: Box<[u8]>,
    pub received: Box<[u8]>,
    inputs: Vec<Tap>,
    outputs: Vec<Tap>,
    output_counters: Vec<Field>,
    counters: Vec<Check>,
    errors: Vec<Check>,
    drives: [Option<Adapter>; 2],
    /// The tick of the last reply that was decoded.
    last_tick: u64,
}

impl Image {
    pub fn new(layout: &Layout, contents: &Contents) -> Self {
        let bytes: Box<[u8]> = vec![0; layout.image_length()].into();
        let mut image = Self {
            sent: bytes.clone(),
            received: bytes,
            inputs: Vec::new(),
            outputs: Vec::new(),
            output_counters: Vec::new(),
            counters: Vec::new(),
            errors: Vec::new(),
            drives: contents.drives,
            last_tick: 0,
        };
        for (position, profile) in layout.devices().iter().enumerate() {
            let in_image = |it: &Placed| Field {
                offset: it.field.offset + 8 * layout.offset(position, it.block),
                ..it.field
            };
            let mut sensors = Vec::new();
            for &wire in contents.wires.iter().filter(|wire| wire.device == position) {
                let placed = wire
                    .place(profile, layout.samples())
                    .expect("the layout has checked its wires");
                let tap = Tap {
                    wire,
                    field: in_image(&placed),
                    last: Count::default(),
                };
                if placed.is_output {
                    image.outputs.push(tap);
                } else {
                    image.inputs.push(tap);
                    sensors.push(placed);
                }
            }
            for placed in profile.entries(layout.samples()) {
                let mut constants = contents.constants.iter();
                if let Some(&(.., value)) = constants
                    .find(|it| placed.is_output && (it.0, it.1) == (position, placed.entry.object))
                {
                    in_image(&placed).write(&mut image.sent, 0, value.into());
                }
                let check = Check {
                    device: position as u16,
                    field: in_image(&placed),
                    patience: u64::from(profile.counter_patience_ns) / layout.period(),
                    last: 0,
                    moved_at: 0,
                };
                match placed.entry.role {
                    Role::Counter if placed.is_output => image.output_counters.push(check.field),
                    Role::Counter if sensors.iter().any(|sensor| sensor.block == placed.block) => {
                        image.counters.push(check)
                    }
                    Role::Error if sensors.iter().any(|sensor| sensor.pdo == placed.pdo) => {
                        image.errors.push(check)
                    }
                    _ => {}
                }
            }
        }
        image
    }

    /// Puts `outputs` in the image for the frame of `tick`.
    pub fn encode(&mut self, tick: u64, outputs: &Outputs) {
        let mut controls = outputs.controls;
        for (adapter, command) in self.drives.iter_mut().zip(&mut controls.drives) {
            adapter.iter_mut().for_each(|it| it.command(tick, command));
        }
        for Tap { wire, field, .. } in &self.outputs {
            let samples = if field.stride == 0 {
                1
            } else {
                outputs.samples.len()
            };
            for (sample, actuation) in outputs.samples[..samples].iter().enumerate() {
                let value = wire
                    .signal
                    .output(actuation, &controls)
                    .clamp(-wire.range, wire.range);
                field.write(&mut self.sent, sample, wire.count(field, value));
            }
        }
        for counter in &self.output_counters {
            counter.write(&mut self.sent, 0, tick as i64);
        }
    }

    /// Whether the reply shows the emergency stop open. A device that did not answer leaves the
    /// bits as they were sent, so the caller must know that this one did.
    pub fn emergency_stop(&self) -> Option<(usize, bool)> {
        let tap = self
            .inputs
            .iter()
            .find(|tap| tap.wire.signal == Signal::EmergencyStop)?;
        Some((
            tap.wire.device,
            tap.wire.value(tap.field.read(&self.received, 0)) < 0.5,
        ))
    }

    /// Fills `inputs` from the reply of `tick`.
    pub fn decode(&mut self, tick: u64, inputs: &mut Inputs) -> Result<(), Trouble> {
        let elapsed = tick.saturating_sub(self.last_tick).max(1);
        self.last_tick = tick;
        let mut trouble = None;
        for counter in &mut self.counters {
            let count = counter.field.read(&self.received, 0);
            let came_round = elapsed.is_multiple_of(1 << counter.field.bits);
            if count != counter.last {
                (counter.last, counter.moved_at) = (count, tick);
            } else if !came_round && tick.saturating_sub(counter.moved_at) > counter.patience {
                trouble.get_or_insert(Trouble::Stale {
                    device: counter.device,
                });
            }
        }
        if let Some(error) = self
            .errors
            .iter()
            .find(|error| error.field.read(&self.received, 0) != 0)
        {
            trouble.get_or_insert(Trouble::OverRange {
                device: error.device,
            });
        }
        let mut status = inputs.status;
        for tap in &mut self.inputs {
            let Tap { wire, field, .. } = *tap;
            let (lowest, highest) = field.limits();
            let is_sensor = matches!(wire.signal, Signal::Position(_) | Signal::ForceSensor);
            let mut read = |sample: usize| {
                let count = field.read(&self.received, sample);
                let railed = count >= highest || (field.signed && count <= lowest + 1);
                if is_sensor && (railed || wire.value(count).abs() >= wire.range) {
                    trouble.get_or_insert(Trouble::OverRange {
                        device: wire.device as u16,
                    });
                }
                Count(count)
            };
            if field.stride == 0 {
                let value = tap.a_cycle_ago(read(0), elapsed);
                let mut unused = Reading::default();
                let reading = if wire.signal.is_sampled() {
                    &mut inputs.samples[0]
                } else {
                    &mut unused
                };
                wire.signal.set_input(reading, &mut status, value);
            } else {
                let samples = if wire.signal.is_sampled() {
                    inputs.samples.len()
                } else {
                    1
                };
                for (sample, reading) in inputs.samples[..samples].iter_mut().enumerate() {
                    let value = tap.value(read(sample));
                    wire.signal.set_input(reading, &mut status, value);
                }
            }
        }
        if trouble.is_none() {
            for (adapter, drive) in self.drives.iter().zip(&mut status.drives) {
                adapter.iter().for_each(|it| it.status(drive));
            }
            inputs.status = status;
        }
        trouble.map_or(Ok(()), Err)
    }
}

impl Tap {
    fn value(&self, count: Count) -> f64 {
        self.wire.value(count.0)
    }

    /// A device that does not oversample reports the start of the present cycle, while the
    /// others report the cycle before. This holds it back to match, across a gap by interpolation.
    fn a_cycle_ago(&mut self, count: Count, elapsed: u64) -> f64 {
        use DriveObject::{ActualPosition, ActualTorque};
        let (Count(last), Count(count)) = (std::mem::replace(&mut self.last, count), count);
        let change = match self.wire.signal {
            Signal::EmergencyStop => 0,
            Signal::Encoder => i64::from((count - last) as i16),
            Signal::Position(_)
            | Signal::ForceSensor
            | Signal::Drive(_, ActualPosition | ActualTorque) => count - last,
            _ if elapsed == 1 => count - last,
            _ => 0,
        };
        self.value(Count(count - change / elapsed as i64))
    }
}
