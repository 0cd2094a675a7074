//! One pass in time, from the first touch until the axis leaves the part.
//!
//! A tooth period is a whole number of steps, so each tooth meets the same angles as the one
//! before, and the surface is one number for each angle. The force is worked out at the middle of
//! a step and held, and both subsystems are integrated exactly under it.

use std::f64::consts::TAU;

use super::signal::HighPass;
use super::tool::{Six, Spinning};
use super::{Error, Model, Watch};
use crate::structure::{Mode, Transition};
use crate::{Axis, Vec3};

/// A stable cut repeats with each tooth. This share of the vibration that does not is chatter.
const CHATTER_SHARE: f64 = 0.2;

/// What a gauge measures.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Signal {
    /// The tip of the tool against the part under it: the paper's point S.
    Relative(Axis),
    /// The part alone at a fixed position in m, as an accelerometer sees it.
    Part(Axis, f64),
}

/// A signal, watched over a zone.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Gauge {
    /// The first and last position, in m.
    pub zone: [f64; 2],
    /// What is measured.
    pub signal: Signal,
}

/// What a gauge read.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Level {
    /// The RMS above the high-pass, in m. Infinite once the vibration has run away.
    pub rms: f64,
    /// The mean, in m; positive if tool and part are pushed apart along the axis.
    pub mean: f64,
    /// Whether the vibration between tool and part fails to repeat from tooth to tooth.
    /// Entry and exit are not judged.
    pub chatter: bool,
}

/// The result of a pass.
#[derive(Debug, Clone, PartialEq)]
pub struct Outcome {
    /// One for each gauge.
    pub levels: Vec<Level>,
    /// How many steps were taken.
    pub steps: u64,
}

/// Simulates the pass, in `steps` for each tooth period, as far as the last gauge's zone.
pub fn simulate(
    model: &Model,
    gauges: &[Gauge],
    steps: usize,
    watch: Watch,
) -> Result<Outcome, Error> {
    model.check(steps)?;
    let operation = &model.operation;
    let mut system = System::new(model, steps);
    let mut channels = Vec::<Channel>::new();
    let mut meters = Vec::new();
    for gauge in gauges {
        let known = channels
            .iter()
            .position(|channel| channel.signal == gauge.signal);
        meters.push((known.unwrap_or(channels.len()), Sums::default()));
        if known.is_none() {
            channels.push(Channel::new(model, gauge.signal, steps)?);
        }
    }

    let feed = operation.feed_per_tooth;
    let end = gauges.iter().map(|gauge| gauge.zone[1]).fold(0.0, f64::max);
    let teeth = ((end + operation.diameter / 2.0) / feed).ceil() as usize;
    let mut earlier = vec![Vec3::ZERO; steps];
    let (mut done, mut told) = (0, 0);
    let mut reached = f64::INFINITY;
    for tooth in 0..teeth {
        let position = (tooth as f64 + 0.5) * feed - operation.diameter / 2.0;
        system.move_to(position);
        let (mut sum, mut square, mut change) = (Vec3::ZERO, 0.0, 0.0);
        for (step, earlier) in earlier.iter_mut().enumerate() {
            let relative = system.advance(tooth % operation.teeth, step);
            for channel in &mut channels {
                channel.sample(relative, &system.modes);
            }
            let moved = relative - std::mem::replace(earlier, relative);
            sum += relative;
            square += relative.dot(relative);
            change += moved.dot(moved);
        }
        if square.is_nan() || square > steps as f64 * operation.diameter.powi(2) {
            reached = position;
            break;
        }
        // Through entry and exit the force itself changes from tooth to tooth.
        let engaged = (0.0..=operation.length - operation.diameter / 2.0).contains(&position);
        for (gauge, (channel, sums)) in gauges.iter().zip(&mut meters) {
            if position + feed / 2.0 > gauge.zone[0] && position - feed / 2.0 < gauge.zone[1] {
                sums.count += steps as f64;
                sums.value += channels[*channel].value;
                sums.energy += channels[*channel].energy;
                if engaged {
                    sums.vibration += square - sum.dot(sum) / steps as f64;
                    sums.change += change;
                }
            }
        }
        for channel in &mut channels {
            (channel.value, channel.energy) = (0.0, 0.0);
        }
        done += steps as u64;
        if done - told > 100_000 || tooth + 1 == teeth {
            if !watch(done - told) {
                return Err(Error::Interrupted);
            }
            told = done;
        }
    }
    let levels = gauges.iter().zip(&meters);
    Ok(Outcome {
        levels: levels
            .map(|(gauge, (_, sums))| sums.level(gauge.zone[1] > reached))
            .collect(),
        steps: done,
    })
}

#[derive(Default)]
struct Sums {
    count: f64,
    value: f64,
    energy: f64,
    vibration: f64,
    change: f64,
}

impl Sums {
    fn level(&self, ran_away: bool) -> Level {
        let count = self.count.max(1.0);
        // Unrelated vibration would change by √2 times its size. A picometre is rounding.
        let steady = 2.0 * CHATTER_SHARE * CHATTER_SHARE * self.vibration + 1e-24 * count;
        Level {
            rms: if ran_away {
                f64::INFINITY
            } else {
                (self.energy / count).sqrt()
            },
            mean: self.value / count,
            chatter: ran_away || self.change > steady,
        }
    }
}

/// One signal, summed over the present tooth period.
struct Channel {
    signal: Signal,
    /// Each mode's shape at a fixed sensor.
    weights: Vec<f64>,
    high_pass: HighPass,
    value: f64,
    energy: f64,
}

impl Channel {
    fn new(model: &Model, signal: Signal, steps: usize) -> Result<Self, Error> {
        let mut weights = Vec::new();
        if let Signal::Part(axis, position) = signal {
            model.workpiece.check_covers(position)?;
            weights.extend(model.workpiece.shapes_at(position).map(|shape| shape[axis]));
        }
        let step = model.operation.tooth_period() / steps as f64;
        Ok(Self {
            signal,
            weights,
            high_pass: HighPass::new(model.high_pass, step),
            value: 0.0,
            energy: 0.0,
        })
    }

    #[inline]
    fn sample(&mut self, relative: Vec3, modes: &[PartMode]) {
        let value = match self.signal {
            Signal::Relative(axis) => relative[axis],
            Signal::Part(..) => self
                .weights
                .iter()
                .zip(modes)
                .map(|(w, it)| w * it.state[0])
                .sum(),
        };
        self.value += value;
        self.energy += self.high_pass.filter(value).powi(2);
    }
}

/// A mode of the part. Its coordinate is positive where the part gives way to the tool.
struct PartMode {
    whole: Transition,
    half: Transition,
    shape: Vec3,
    state: [f64; 2],
    force: f64,
}

/// One step's worth of the arc in which a tooth cuts.
struct Slot {
    /// How many tooth periods after the entry it comes.
    lap: usize,
    /// How far ahead of the axis it lies, in m.
    ahead: f64,
    /// The share of the step that is in the arc.
    share: f64,
    nominal_chip: f64,
    chip_direction: Vec3,
    force_per_area: Vec3,
    /// How far vibration left the surface beyond its nominal place, in m.
    surface: f64,
}

/// How one tooth is tied to the tool's coordinates.
struct Tooth {
    chip: Six,
    lift: Six,
    force_per_area: Six,
}

struct System<'a> {
    model: &'a Model,
    modes: Vec<PartMode>,
    /// For each step of a tooth period, the slots that have a tooth in them.
    slots: Vec<Vec<Slot>>,
    tool: Option<Spinning>,
    teeth: Vec<Tooth>,
    /// The sine and cosine of the tool's angle, after each step of a turn.
    turn: Vec<(f64, f64)>,
    position: f64,
}

impl<'a> System<'a> {
    fn new(model: &'a Model, steps: usize) -> Self {
        let operation = &model.operation;
        let (milling, coefficients) = (operation.milling(), operation.coefficients());
        let (entry, exit) = milling.engagement();
        let step = operation.tooth_period() / steps as f64;
        let width = TAU / (steps * operation.teeth) as f64;
        let radius = operation.diameter / 2.0;

        let mut slots: Vec<Vec<Slot>> = (0..steps).map(|_| Vec::new()).collect();
        let arc = (exit - entry) / width;
        for index in 0..(arc - 1e-9).ceil() as usize {
            let share = (arc - index as f64).min(1.0);
            let angle = entry + (index as f64 + share / 2.0) * width;
            slots[index % steps].push(Slot {
                lap: index / steps,
                ahead: radius * angle.sin(),
                share,
                nominal_chip: operation.feed_per_tooth * angle.sin(),
                chip_direction: milling.chip_direction(angle),
                force_per_area: milling.resolve(coefficients, angle),
                surface: 0.0,
            });
        }
        let teeth = model.tool.iter().flat_map(|tool| {
            (0..operation.teeth).map(move |tooth| {
                let angle = entry - TAU * tooth as f64 / operation.teeth as f64;
                let at = [radius * angle.sin(), radius * angle.cos()];
                Tooth {
                    chip: tool.lever(at, milling.chip_direction(angle)),
                    lift: tool.lever(at, Axis::Z.unit()),
                    force_per_area: tool.lever(at, milling.resolve(coefficients, angle)),
                }
            })
        });
        let modes = model.workpiece.modes().iter().map(|mode| {
            let mode = Mode::from_frequency(mode.frequency, mode.damping_ratio, 1.0, Vec3::ZERO);
            PartMode {
                whole: Transition::new(&mode, step, 0.0),
                half: Transition::new(&mode, step / 2.0, 0.0),
                shape: Vec3::ZERO,
                state: [0.0; 2],
                force: 0.0,
            }
        });
        let turn = (0..steps * operation.teeth).map(|it| ((it + 1) as f64 * width).sin_cos());
        Self {
            model,
            modes: modes.collect(),
            slots,
            tool: model
                .tool
                .map(|tool| Spinning::new(&tool, operation.speed, step)),
            teeth: teeth.collect(),
            turn: turn.collect(),
            position: 0.0,
        }
    }

    fn move_to(&mut self, position: f64) {
        self.position = position;
        let on_part = position.clamp(0.0, self.model.operation.length);
        for (mode, shape) in self
            .modes
            .iter_mut()
            .zip(self.model.workpiece.shapes_at(on_part))
        {
            mode.shape = shape;
        }
    }

    /// Takes this `step` of the period in which tooth `entering` enters. Returns the displacement
    /// of the tool's tip against the part at the end of the step.
    #[inline]
    fn advance(&mut self, entering: usize, step: usize) -> Vec3 {
        let operation = &self.model.operation;
        let mut part = Vec3::ZERO;
        for mode in &self.modes {
            part += mode.shape * mode.half.apply(mode.state, mode.force, 0.0)[0];
        }
        let tool = self.tool.as_ref().map_or([0.0; 6], Spinning::midway);

        let (mut force, mut wrench) = (Vec3::ZERO, [0.0; 6]);
        for slot in &mut self.slots[step] {
            let index = entering.checked_sub(slot.lap);
            let tooth = self
                .teeth
                .get(index.unwrap_or_else(|| entering + operation.teeth - slot.lap));
            let (bite, lift) = tooth.map_or((0.0, 0.0), |tooth| {
                (dot(&tooth.chip, &tool), dot(&tooth.lift, &tool))
            });
            let reach = slot.chip_direction.dot(part) + bite;
            let chip = slot.nominal_chip + reach - slot.surface;
            let depth = operation.depth - part[Axis::Z] - lift;
            if !(0.0..=operation.length).contains(&(self.position + slot.ahead)) {
                slot.surface = reach;
            } else if chip <= 0.0 || depth <= 0.0 {
                // The next tooth finds the old surface, a feed nearer.
                slot.surface -= slot.nominal_chip;
            } else {
                slot.surface = reach;
                let area = chip * depth * slot.share;
                force += slot.force_per_area * area;
                if let Some(tooth) = tooth {
                    for (sum, each) in wrench.iter_mut().zip(&tooth.force_per_area) {
                        *sum += each * area;
                    }
                }
            }
        }

        let mut part = Vec3::ZERO;
        for mode in &mut self.modes {
            mode.force = mode.shape.dot(force);
            mode.state = mode.whole.apply(mode.state, mode.force, 0.0);
            part += mode.shape * mode.state[0];
        }
        let (Some(spinning), Some(body)) = (&mut self.tool, &self.model.tool) else {
            return part;
        };
        let tool = spinning.advance(wrench);
        let (x, y) = (
            tool[0] - body.tip_distance * tool[4],
            tool[1] + body.tip_distance * tool[3],
        );
        let (sin, cos) = self.turn[entering * self.slots.len() + step];
        part + Vec3([x * cos + y * sin, y * cos - x * sin, tool[2]])
    }
}

#[inline]
fn dot(a: &Six, b: &Six) -> f64 {
    (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3]) + (a[4] * b[4] + a[5] * b[5])
}
