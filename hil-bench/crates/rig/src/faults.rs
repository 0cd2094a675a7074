//! The timeline's faults that befall the bus. Those of sensors and drives are the world's.

use controller::plant::{FaultKind, InjectedFault};

use super::{Fate, Rig};

impl Rig {
    /// Sets up the faults of the bus that are present during `exchange`, and clears the others.
    pub(super) fn inject(&mut self, exchange: Option<u64>) {
        if self.faults.is_empty() {
            return;
        }
        let (mut lost, mut copies, mut after) = (false, 1, 0);
        (self.drift.0, self.is_unplugged) = (0.0, false);
        for twin in &mut self.twins {
            (twin.is_deaf, twin.is_stuck) = (false, false);
        }
        for (fault, _) in self
            .faults
            .iter()
            .filter(|(_, range)| exchange.is_some_and(|exchange| range.contains(&exchange)))
        {
            match fault.kind {
                FaultKind::CablePull => self.is_unplugged = true,
                FaultKind::FrameLoss => lost = true,
                FaultKind::FrameLate => after = self.period,
                FaultKind::FrameDuplicate => copies = 2,
                FaultKind::ClockDrift => {
                    self.drift.0 = fault
                        .drift
                        .unwrap_or(InjectedFault::DEFAULT_DRIFT)
                        .clamp(-0.9, 1.0)
                }
                FaultKind::SensorStuck => self
                    .twins
                    .iter_mut()
                    .for_each(|twin| twin.is_stuck = twin.senses_position()),
                FaultKind::DeviceDropout => {
                    let position = fault.device.map_or(self.twins.len() - 1, usize::from);
                    self.twins
                        .iter_mut()
                        .skip(position)
                        .take(1)
                        .for_each(|twin| twin.is_deaf = true);
                }
                _ => {}
            }
        }
        self.fate = if lost {
            Fate::Lost
        } else {
            Fate::Returned { copies, after }
        };
    }
}
