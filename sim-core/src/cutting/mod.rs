//! Cutting forces.
//!
//! A [`Cut`] says what is being cut. A [`Cutter`] is that compiled, and [`Cutting`] is the state
//! that turns it into one force a step. The controller that emulates a cut and the plant that
//! really cuts share all three.

mod chip;
mod cutter;
mod damping;
mod milling;
mod progress;

use core::f64::consts::TAU;

use serde::{Deserialize, Serialize};

pub use chip::{ChipLaw, EdgeForce, FlankWear, PowerLaw};
pub use cutter::{Cutter, SURFACE_MEMORY};
pub use damping::ProcessDamping;
#[cfg(feature = "std")]
pub(crate) use milling::{ChipForce, Lead};
pub use milling::{MAX_TEETH, Milling, MillingDirection};
pub use progress::{Cutting, Instant, Rotation};

use crate::structure::{Mode, Structure};
use crate::{Axis, Vec3};

/// A cut.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Cut {
    /// Z, from 1 to [`MAX_TEETH`].
    pub teeth: usize,
    /// The spindle speed, in rad/s. Positive.
    pub speed: f64,
    /// The axial depth a, in m. Zero or more.
    pub depth: f64,
    /// The force model.
    pub process: Process,
}

/// A model of the cutting force.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[expect(clippy::large_enum_variant, reason = "the loop needs it to be `Copy`")]
pub enum Process {
    /// Highly interrupted cutting along one axis.
    Interrupted(Interrupted),
    /// Milling, with time-varying directional factors.
    Milling(Milling),
}

/// `F = a K [x(t − τ) − x(t)] + F0` during the first ρτ of each tooth period τ.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Interrupted {
    /// ρ, above 0 and at most 1.
    pub contact_ratio: f64,
    /// K, in N/m². Positive.
    pub coefficient: f64,
    /// F0, in N. Default 0.
    pub steady_force: f64,
    /// The axis of force and displacement. Default x.
    pub direction: Axis,
    /// Whether the tooth leaves a chip of nominal thickness `F0 / (a K)`, which needs a positive
    /// F0. Default false: the law is linear.
    pub loss_of_contact: bool,
}

impl Cut {
    /// The mean tooth period τ, in s.
    pub fn tooth_period(&self) -> f64 {
        TAU / (self.speed * self.teeth as f64)
    }

    /// The angle from `tooth` to the tooth that follows it, in rad.
    pub fn pitch(&self, tooth: usize) -> f64 {
        match &self.process {
            Process::Milling(milling) if !milling.pitch.is_empty() => milling.pitch[tooth],
            _ => TAU / self.teeth as f64,
        }
    }

    /// Whether all teeth are equally spaced.
    pub fn has_equal_pitch(&self) -> bool {
        (1..self.teeth).all(|tooth| self.pitch(tooth) == self.pitch(0))
    }

    /// Whether some teeth stand out further than others.
    pub fn has_runout(&self) -> bool {
        matches!(&self.process, Process::Milling(milling)
            if milling.runout.iter().any(|runout| *runout != milling.runout[0]))
    }

    /// The feed per tooth in m, where vibration of that size lifts a tooth out of the cut.
    pub fn contact_margin(&self) -> Option<f64> {
        match &self.process {
            Process::Interrupted(cut) => (cut.loss_of_contact && self.depth > 0.0)
                .then(|| cut.steady_force / (self.depth * cut.coefficient)),
            Process::Milling(cut) => {
                let nonlinear = cut.loss_of_contact || matches!(cut.law, ChipLaw::Power { .. });
                nonlinear.then_some(cut.feed_per_tooth)
            }
        }
    }

    /// The fewest teeth after which pitch and runout repeat.
    pub fn pattern(&self) -> usize {
        let alike = |one: usize, other: usize| {
            (self.pitch(one) - self.pitch(other)).abs() < 1e-12
                && self.runout(one) == self.runout(other)
        };
        let repeats = |length: &usize| {
            (0..self.teeth).all(|tooth| alike(tooth, (tooth + length) % self.teeth))
        };
        (1..self.teeth).find(repeats).unwrap_or(self.teeth)
    }

    /// How far `tooth` stands out radially, in m.
    pub fn runout(&self, tooth: usize) -> f64 {
        match &self.process {
            Process::Milling(milling) => milling.runout.get(tooth).copied().unwrap_or(0.0),
            Process::Interrupted(_) => 0.0,
        }
    }

    /// The least by which vibration must thin the chip to lift one of the teeth for its whole
    /// pass, in m. It is `None` if the force is linear in any vibration.
    pub fn thinnest_chip(&self) -> Option<f64> {
        /// A tooth that cuts less than this share of the mean chip hardly adds to the force.
        const NEGLIGIBLE: f64 = 0.1;
        let margin = self.contact_margin()?;
        let Process::Milling(milling) = &self.process else {
            return Some(margin);
        };
        let chip = |tooth: usize| {
            let before = (tooth + self.teeth - 1) % self.teeth;
            let feeds = self.pitch(before) * self.teeth as f64 / TAU;
            (feeds * milling.peak_chip() + self.runout(tooth) - self.runout(before)).abs()
        };
        let thinnest = (0..self.teeth).map(chip).fold(f64::INFINITY, f64::min);
        Some(thinnest.max(NEGLIGIBLE * milling.peak_chip()))
    }

    /// Whether even a small vibration of `structure` lifts the thin end of the chip, and a larger
    /// one more of it. Along the feed of equal teeth, the whole chip thins alike.
    pub fn thins_gradually(&self, structure: &Structure) -> bool {
        let Process::Milling(milling) = &self.process else {
            return false;
        };
        let across = [Axis::Y, Axis::Z]
            .iter()
            .any(|axis| structure.moves_along(*axis) && milling.chip_direction(1.0)[*axis] != 0.0);
        let power_law = matches!(milling.law, ChipLaw::Power { .. });
        power_law || (milling.loss_of_contact && (across || self.has_runout()))
    }

    /// How fast the tool moves along the part, in m/s. Only milling has a feed.
    pub fn feed_rate(&self) -> f64 {
        match &self.process {
            Process::Milling(milling) => milling.feed_per_tooth / self.tooth_period(),
            Process::Interrupted(_) => 0.0,
        }
    }

    /// Roughly the largest force per metre of vibration, in N/m: for sizing, not for physics.
    pub fn peak_stiffness(&self) -> f64 {
        match &self.process {
            Process::Interrupted(cut) => self.depth * cut.coefficient,
            Process::Milling(cut) => {
                let cutting = cut.most_teeth_in_cut(self.teeth);
                let slope = cut.slope(self.depth, self.speed, cut.peak_chip());
                cutting * self.depth * libm::hypot(slope.tangential, slope.normal)
            }
        }
    }

    /// The angular frequency, in rad/s, at which the masses of `structure` would swing on the
    /// teeth in the cut alone, where that is highest. Steps of an emulation must resolve it.
    pub fn contact_frequency(&self, structure: &Structure) -> f64 {
        let rate = |force: Vec3, chip: Vec3| {
            let each = |mode: &Mode| mode.shape.dot(force) * mode.shape.dot(chip) / mode.mass;
            structure.modes.iter().map(each).sum::<f64>().abs()
        };
        let per_depth = match &self.process {
            Process::Interrupted(cut) => {
                rate(cut.direction.unit() * cut.coefficient, cut.direction.unit())
            }
            Process::Milling(cut) => {
                const PLACES: u32 = 16;
                let (entry, exit) = cut.engagement();
                let slope = cut.slope(self.depth, self.speed, cut.peak_chip());
                let angles = (0..=PLACES)
                    .map(|place| entry + (exit - entry) * f64::from(place) / f64::from(PLACES));
                let rates =
                    angles.map(|angle| rate(cut.resolve(slope, angle), cut.chip_direction(angle)));
                cut.most_teeth_in_cut(self.teeth) * rates.fold(0.0, f64::max)
            }
        };
        libm::sqrt(self.depth * per_depth)
    }

    /// How long the tool takes to sink to its depth, in s.
    ///
    /// Milling at full depth from rest would ring the structure by as much as the feed and throw
    /// the teeth out of the cut, which hides the linear growth that a run is there to measure.
    /// A linear interrupted cut has no such limit, and starts at once.
    pub fn entry_time(&self) -> f64 {
        const ENTRY_TEETH: f64 = 12.0;
        match self.process {
            Process::Interrupted(cut) if !cut.loss_of_contact => 0.0,
            _ => ENTRY_TEETH * self.tooth_period(),
        }
    }
}

#[cfg(test)]
mod tests;
