//! What a device does between its process data and its terminals.

use std::ops::Range;

use controller::ethercat::profile::{Field, Role};
use controller::ethercat::{Profile, Signal, Wire};
use controller::io::{Actuation, Controls, Reading, Status};

use crate::chip::{Block, Chip};
use crate::device::InputResponse;

/// The signals between the devices and the world.
#[derive(Debug, Clone, Default)]
pub(crate) struct Terminals {
    pub reading: Reading,
    pub status: Status,
    pub actuation: Actuation,
    pub controls: Controls,
    /// Beyond this the displacement sensor drives its output to the rail, in m.
    pub sensor_range: f64,
}

struct Channel {
    wire: Wire,
    field: Field,
    /// The error flag of its PDO, if there is one.
    error: Option<Field>,
    /// What a filtered input shows, and when the input last agreed with that.
    shown: Option<(i64, u64)>,
    /// The last time of an analog input, its value then, and that of its filter.
    lagged: Option<(u64, f64, f64)>,
}

/// One SyncManager's worth of converters.
struct Bank {
    number: usize,
    range: Range<usize>,
    is_output: bool,
    channels: Vec<Channel>,
    counters: Vec<Field>,
    /// The block being sampled or played.
    block: Vec<u8>,
    /// The samples in a block; `None` if it is not oversampled.
    samples: Option<usize>,
    /// An output block waits in the chip.
    is_fresh: bool,
    is_playing: bool,
}

/// The converters of one device, as the MainDevice has sized their blocks.
#[derive(Default)]
pub(super) struct Converters {
    banks: Vec<Bank>,
    filter: u64,
    response: InputResponse,
    /// When a converter with a clock of its own is next ready.
    next_conversion: u64,
    conversions: i64,
}

impl Converters {
    pub fn new(profile: &Profile, wires: &[Wire], response: InputResponse, chip: &Chip) -> Self {
        let mut banks = Vec::new();
        for (place, manager) in profile
            .sync_managers
            .iter()
            .enumerate()
            .filter(|(_, it)| it.length(1) > 0)
        {
            let number = profile.sync_manager_number(place);
            let fits = |it: &&Block| {
                it.range.len() >= manager.length(1) && it.is_output() == manager.is_output()
            };
            let Some(block) = chip.block(number).filter(fits) else {
                continue;
            };
            let bits = |samples: usize| {
                manager
                    .pdos
                    .iter()
                    .map(|pdo| pdo.bits(samples))
                    .sum::<usize>()
            };
            let samples = (8 * block.range.len() - bits(0)).checked_div(bits(1) - bits(0));
            let mut entries = profile.entries(samples.unwrap_or(1));
            entries.retain(|entry| entry.block == place);
            let channel = |&wire: &Wire| {
                let placed = wire
                    .place(profile, samples.unwrap_or(1))
                    .filter(|it| it.block == place)?;
                let error = entries
                    .iter()
                    .rfind(|entry| entry.entry.role == Role::Error && entry.pdo == placed.pdo);
                Some(Channel {
                    wire,
                    field: placed.field,
                    error: error.map(|it| it.field),
                    shown: None,
                    lagged: None,
                })
            };
            banks.push(Bank {
                number,
                range: block.range.clone(),
                is_output: manager.is_output(),
                channels: wires.iter().filter_map(channel).collect(),
                counters: entries
                    .iter()
                    .filter(|entry| entry.entry.role == Role::Counter)
                    .map(|entry| entry.field)
                    .collect(),
                block: vec![0; block.range.len()],
                samples,
                is_fresh: false,
                is_playing: false,
            });
        }
        Self {
            banks,
            filter: profile.input_filter_ns.into(),
            response,
            next_conversion: 0,
            conversions: 0,
        }
    }

    pub fn has_outputs(&self) -> bool {
        self.banks.iter().any(|bank| bank.is_output)
    }

    /// Whether any of the SyncManagers that were `written`, a bit for each, is one of outputs.
    pub fn is_addressed(&self, written: u8) -> bool {
        (self.banks.iter()).any(|bank| written >> bank.number & 1 != 0)
    }

    /// Notes the output blocks that have arrived.
    pub fn accept(&mut self, written: u8) {
        for bank in &mut self.banks {
            bank.is_fresh |= written >> bank.number & 1 != 0;
        }
    }

    /// Empties and fills the blocks that have one buffer in place of three, as a device does at once.
    pub fn turn_over(&self, chip: &mut Chip) {
        for bank in &self.banks {
            if chip.block(bank.number).is_some_and(Block::is_mailbox) {
                chip.set_full(bank.number, !bank.is_output);
            }
        }
    }

    /// Sets all outputs to 0 V, and forgets the blocks that were waiting.
    pub fn drop_outputs(&mut self, terminals: &mut Terminals) {
        for bank in self.banks.iter_mut().filter(|bank| bank.is_output) {
            (bank.is_fresh, bank.is_playing) = (false, false);
            for Channel { wire, .. } in &bank.channels {
                wire.signal.set_output(
                    &mut terminals.actuation,
                    &mut terminals.controls,
                    wire.value(0),
                );
            }
        }
    }

    /// Converts sample `slot` of a cycle. A device that `is_stuck` gives out nothing new.
    pub fn convert(
        &mut self,
        slot: usize,
        time: u64,
        is_stuck: bool,
        memory: &mut [u8],
        terminals: &mut Terminals,
    ) {
        let publishes = slot == 0 && !is_stuck && time >= self.next_conversion;
        if let Some(interval) = self.response.conversion_interval_ns.filter(|_| publishes) {
            self.next_conversion = (time + 1).next_multiple_of(interval);
        }
        self.conversions += i64::from(publishes);
        for bank in &mut self.banks {
            if bank.is_output {
                bank.play(slot, memory, terminals);
                continue;
            }
            // An oversampled block is handed over when the next one starts.
            if publishes && bank.samples.is_some() {
                bank.publish(self.conversions, memory);
            }
            if slot < bank.samples.unwrap_or(1) {
                bank.sample(slot, time, self.filter, self.response.bandwidth, terminals);
            }
            if publishes && bank.samples.is_none() {
                bank.publish(self.conversions, memory);
            }
        }
    }
}

impl Bank {
    /// Without a new block, an output stays at its last value.
    fn play(&mut self, slot: usize, memory: &[u8], terminals: &mut Terminals) {
        if slot == 0 {
            self.is_playing = std::mem::take(&mut self.is_fresh);
            self.block.copy_from_slice(&memory[self.range.clone()]);
        }
        if self.is_playing && slot < self.samples.unwrap_or(1) {
            for Channel { wire, field, .. } in &self.channels {
                let value = wire.value(field.read(&self.block, slot));
                wire.signal
                    .set_output(&mut terminals.actuation, &mut terminals.controls, value);
            }
        }
    }

    fn sample(
        &mut self,
        slot: usize,
        time: u64,
        filter: u64,
        bandwidth: Option<f64>,
        terminals: &Terminals,
    ) {
        for Channel {
            wire,
            field,
            error,
            shown,
            lagged,
        } in &mut self.channels
        {
            let mut value = wire.signal.input(&terminals.reading, &terminals.status);
            let is_position = matches!(wire.signal, Signal::Position(_));
            let is_railed = is_position && value.abs() >= terminals.sensor_range;
            if let Some(bandwidth) =
                bandwidth.filter(|_| is_position || wire.signal == Signal::ForceSensor)
            {
                value = lag(lagged, time, value, bandwidth);
            }
            if is_railed {
                value *= 1e9;
            }
            let mut count = wire.count(field, value);
            if filter > 0 {
                let (held, since) = shown.get_or_insert((count, time));
                if count == *held || time.saturating_sub(*since) > filter {
                    (*held, *since) = (count, time);
                }
                count = *held;
            }
            field.write(&mut self.block, slot, count);
            if let Some(error) = error {
                let (lowest, highest) = field.limits();
                error.write(
                    &mut self.block,
                    0,
                    i64::from(field.signed && (count == lowest || count == highest)),
                );
            }
        }
    }

    fn publish(&mut self, conversions: i64, memory: &mut [u8]) {
        for counter in &self.counters {
            counter.write(&mut self.block, 0, conversions);
        }
        memory[self.range.clone()].copy_from_slice(&self.block);
    }
}

/// The output of a first-order filter at `time`. It is exact for an input that has gone straight
/// from its `last` value to `value`.
fn lag(last: &mut Option<(u64, f64, f64)>, time: u64, value: f64, bandwidth: f64) -> f64 {
    let output = match *last {
        Some((then, input, output)) if time > then && output.is_finite() => {
            let steps = (time - then) as f64 * 1e-9 * std::f64::consts::TAU * bandwidth;
            let behind = (value - input) / steps;
            value - behind + (output - input + behind) * (-steps).exp()
        }
        _ => value,
    };
    *last = Some((time, value, output));
    output
}
