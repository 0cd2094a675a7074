//! A chip's distributed clock and sync unit.

use controller::ethercat::frame::double_word;
use controller::ethercat::register as reg;

use super::{Chip, Pulses};

impl Chip {
    fn wide(&self, register: u16) -> u64 {
        let at = usize::from(register);
        u64::from(double_word(&self.memory, at))
            | u64::from(double_word(&self.memory, at + 4)) << 32
    }

    fn narrow(&self, time: u64) -> u64 {
        if self.model.clock_bits == 32 {
            time & 0xFFFF_FFFF
        } else {
            time
        }
    }

    fn system_time(&self, time: u64) -> u64 {
        self.narrow(
            time.wrapping_add(self.clock)
                .wrapping_add(self.wide(0x0920)),
        )
    }

    pub(super) fn show_times(&mut self, time: u64) {
        let now = self.system_time(time);
        self.store(reg::SYSTEM_TIME, &now.to_le_bytes());
        if let Some(pulses) = self.pulses {
            let cycle = (pulses.sync1 / pulses.sync0 + 1) * pulses.sync0;
            let first = pulses.start.saturating_add(pulses.sync1);
            let next =
                first.saturating_add((time + 1).saturating_sub(first).next_multiple_of(cycle));
            self.store(0x0998, &self.system_time(next).to_le_bytes());
        }
    }

    /// A written system time is not stored: it steers the clock.
    pub(super) fn compare_clock(&mut self, time: u64) {
        let reference = double_word(&self.memory, reg::SYSTEM_TIME.into())
            .wrapping_add(double_word(&self.memory, 0x0928));
        let error = i64::from((self.system_time(time) as u32).wrapping_sub(reference) as i32);
        // The real loop only bends the rate, so it cannot make a large step.
        let step = (error / 8 + error.signum()).clamp(-1000, 1000);
        self.clock = self.clock.wrapping_add_signed(-step);
        self.clock_error = error;
        let shown = error.unsigned_abs().min(0x7FFF_FFFF) as u32 | u32::from(error < 0) << 31;
        self.store(reg::TIME_DIFFERENCE, &shown.to_le_bytes());
    }

    pub(super) fn switch_pulses(&mut self, time: u64) {
        let activation = self.get(reg::SYNC_ACTIVATION) >> 8;
        let ahead = self.narrow(
            self.wide(reg::SYNC_START)
                .wrapping_sub(self.system_time(time)),
        );
        let cycle = |register: u16| u64::from(double_word(&self.memory, register.into()));
        let sync0 = cycle(reg::SYNC0_CYCLE);
        // A start in the past comes only when the clock wraps, which for 64 bits is never.
        self.pulses =
            (activation & 0x03 == 0x03 && sync0 >= 1000 && ahead < 1 << 62).then(|| Pulses {
                start: time + ahead,
                sync0,
                sync1: if activation & 0x04 == 0 {
                    0
                } else {
                    cycle(reg::SYNC1_CYCLE)
                },
                clock_error: self.clock_error.unsigned_abs(),
            });
        self.events.pulses_changed = true;
    }

    pub(super) fn latch_receive_times(&mut self, time: u64) {
        let local = time.wrapping_add(self.clock);
        let times = (self.place.ports).map(|it| it.map_or(0, |it| local.wrapping_add(it) as u32));
        self.store(
            reg::RECEIVE_TIMES,
            times.map(u32::to_le_bytes).as_flattened(),
        );
        self.store(0x0918, &self.narrow(local).to_le_bytes());
    }
}
