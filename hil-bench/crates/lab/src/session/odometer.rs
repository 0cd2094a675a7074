//! Where a travelling tool is, from the loop's records alone.

use controller::Settings;
use controller::record::CycleRecord;

use crate::config::Model;

pub(super) struct Odometer {
    /// Along the path, in m.
    pub position: f64,
    /// The travel for a count of the machine's scale in m, if there is one, and its last count.
    resolution: Option<f64>,
    count: Option<u16>,
    next_cycle: u64,
}

impl Odometer {
    /// At the start of the pass of `model`.
    pub fn new(model: &Model) -> Self {
        Self {
            position: model.position,
            resolution: model.feed_resolution,
            count: None,
            next_cycle: 0,
        }
    }

    /// Takes the `record` of the next cycle, which ran under `settings`.
    pub fn take(&mut self, record: &CycleRecord, settings: &Settings) {
        let cycles = (record.cycle + 1)
            .saturating_sub(std::mem::replace(&mut self.next_cycle, record.cycle + 1));
        match (self.resolution, settings.cut) {
            (Some(resolution), _) if record.trouble.is_none() => {
                let now = record.status.spindle_count;
                let counted = now.wrapping_sub(self.count.replace(now).unwrap_or(now)) as i16;
                self.position += f64::from(counted) * resolution;
            }
            (None, Some(cut)) if record.controls.cutting => {
                self.position += cut.feed_rate() * settings.timing.period * cycles as f64
            }
            _ => {}
        }
    }
}
