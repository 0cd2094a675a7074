//! Where the workpiece's surface can be, when no sensor shows it under the tip.
//!
//! A pressing drive rides on the surface, whose vibration swells over some natural periods. One that
//! has lost it leaves all its earlier positions behind within a fraction of one.

use crate::settings::Settings;

/// The reach falls back so many times more slowly than it grows, so it stays near the peaks.
const MEMORY: f64 = 100.0;

/// How far the support drive has lately gone towards the workpiece.
pub(super) struct Reach {
    /// The share of its distance that it makes up in a cycle: all of it in a natural period.
    rate: f64,
    /// How far beyond the first contact the drive can be, in m, if the tip is as soft as the workpiece.
    room: f64,
    /// In m, on the drive's scale.
    contact: f64,
    farthest: f64,
}

impl Reach {
    pub fn new(settings: &Settings) -> Self {
        Self {
            rate: (settings.timing.period * settings.structure.frequency_range().0).min(1.0),
            room: 2.0 * settings.limits.displacement,
            contact: 0.0,
            farthest: 0.0,
        }
    }

    /// Starts from the drive's `position` at first contact, in m.
    pub fn touch(&mut self, position: f64) {
        (self.contact, self.farthest) = (position, position);
    }

    /// Takes a cycle's `position`, and gives how far that is beyond the reach, in m.
    pub fn beyond(&mut self, position: f64) -> f64 {
        let excess = position - self.farthest;
        let rate = if excess > 0.0 {
            self.rate
        } else {
            self.rate / MEMORY
        };
        self.farthest = (self.farthest + rate * excess).min(self.contact + self.room);
        excess.max(0.0)
    }
}
