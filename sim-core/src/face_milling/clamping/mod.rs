//! The choice of clamping for a long part, after Kalinski et al. (2024).
//!
//! A [`Model`] is their hybrid system (eq. 13): a spinning rigid [`Tool`], a modal workpiece, and
//! a three-component regenerative force. A *position* is that of the cutter's axis, from the end
//! of the part where it enters. A *zone* is a stretch of positions over which an RMS is taken.
//!
//! [`calibrate`] the force on one measured pass, [`assess`] each candidate, then [`rank`] them.

mod calibration;
mod pass;
mod ranking;
mod signal;
#[cfg(test)]
mod tests;
mod tool;

use std::f64::consts::TAU;

pub use calibration::{Calibration, Reading, calibrate};
pub use pass::{Gauge, Level, Outcome, Signal, simulate};
pub use ranking::{Assessment, Estimate, Place, STEP_TOLERANCE, Uncertainty, assess, rank};
pub use signal::displacement_rms;
pub use tool::Tool;

use super::{ModeTable, TableError};
use crate::cutting::{ChipLaw, Cut, EdgeForce, Milling, MillingDirection, Process};

/// The most steps in one pass, and in one tooth period.
const MAX_STEPS: (f64, usize) = (2e9, 100_000);

/// The proportional force model (eqs. 1 to 3).
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ForceModel {
    /// The specific cutting pressure kd, in Pa.
    pub pressure: f64,
    /// μ2: the force across the chip over the cutting force.
    pub normal_ratio: f64,
    /// μ3: the force along the edge over the cutting force.
    pub axial_ratio: f64,
}

/// One straight pass of a face mill with equal, straight teeth.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Operation {
    /// The cutter's diameter, in m.
    pub diameter: f64,
    /// The number of teeth. At least 1.
    pub teeth: usize,
    /// The lead angle, in rad.
    pub lead_angle: f64,
    /// The spindle speed, in rad/s.
    pub speed: f64,
    /// The feed per tooth, in m.
    pub feed_per_tooth: f64,
    /// The depth of cut, in m.
    pub depth: f64,
    /// Where the work lies against the cutter.
    pub direction: MillingDirection,
    /// The width of cut over the diameter.
    pub radial_immersion: f64,
    /// The length of the part, in m.
    pub length: f64,
    /// The force model.
    pub force: ForceModel,
}

impl Operation {
    /// The same cut as the loop and the stability solver know it.
    fn cut(&self) -> Cut {
        Cut {
            teeth: self.teeth,
            speed: self.speed,
            depth: self.depth,
            process: Process::Milling(self.milling()),
        }
    }

    /// The tooth period, in s.
    pub fn tooth_period(&self) -> f64 {
        self.cut().tooth_period()
    }

    /// When the axis reaches `position`, in s after the cutter's front reaches the part.
    pub fn time_at(&self, position: f64) -> f64 {
        (position + self.diameter / 2.0) / self.feed_per_tooth * self.tooth_period()
    }

    fn milling(&self) -> Milling {
        let law = ChipLaw::Linear(self.coefficients());
        Milling {
            diameter: Some(self.diameter),
            lead_angle: self.lead_angle,
            ..Milling::new(
                self.direction,
                self.radial_immersion,
                self.feed_per_tooth,
                law,
            )
        }
    }

    fn coefficients(&self) -> EdgeForce {
        let ratios = EdgeForce {
            tangential: 1.0,
            normal: self.force.normal_ratio,
            axial: self.force.axial_ratio,
        };
        ratios * self.force.pressure
    }
}

/// One clamping, cut in one way.
#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    /// The pass.
    pub operation: Operation,
    /// The tool; `None` if it is rigid.
    pub tool: Option<Tool>,
    /// The clamped part.
    pub workpiece: ModeTable,
    /// Vibration slower than this, in Hz, is left out of every RMS.
    pub high_pass: f64,
}

impl Model {
    /// The steps in a tooth period that usually settle an RMS to 1%.
    pub fn steps_per_tooth(&self) -> usize {
        let modes = self.workpiece.modes().iter();
        let workpiece = modes.map(|mode| mode.frequency).fold(0.0, f64::max);
        let tool = self.tool.map_or(0.0, |tool| tool.bending_frequencies()[0]);
        let rate = (32.0 * workpiece)
            .max(16.0 * tool)
            .max(32.0 * self.high_pass);
        let (entry, exit) = self.operation.milling().engagement();
        let across_the_cut = 32.0 * TAU / ((exit - entry) * self.operation.teeth as f64);
        let steps = (rate * self.operation.tooth_period()).max(across_the_cut);
        steps.max(32.0).ceil() as usize
    }

    /// Checks that the pass can be simulated at `steps` in a tooth period.
    pub fn check(&self, steps: usize) -> Result<(), Error> {
        let operation = &self.operation;
        self.workpiece.check_covers(0.0)?;
        self.workpiece.check_covers(operation.length)?;
        let teeth = (operation.length + operation.diameter / 2.0) / operation.feed_per_tooth;
        if steps > MAX_STEPS.1 || teeth * steps as f64 > MAX_STEPS.0 {
            return Err(Error::TooLong { teeth, steps });
        }
        match self.tool {
            Some(tool) if operation.speed / TAU > 0.9 * tool.bending_frequencies()[0] => {
                Err(Error::Whirl(tool.bending_frequencies()[0]))
            }
            _ => Ok(()),
        }
    }
}

/// Told now and then how many more steps are done. Returns whether to go on.
pub type Watch<'a> = &'a (dyn Fn(u64) -> bool + Sync);

/// Why there is no result.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The modes do not cover the path.
    #[error(transparent)]
    Table(#[from] TableError),
    /// The pass has too many steps.
    #[error(
        "{teeth:.0} tooth periods of {steps} steps are too many (the limits are 100,000 steps a \
         tooth and 2e9 in all): check the speed, feed and length, or leave out the fastest modes"
    )]
    TooLong {
        /// Tooth periods in the pass.
        teeth: f64,
        /// Steps in each.
        steps: usize,
    },
    /// The spindle turns about as fast as the tool's first bending mode, in Hz.
    #[error(
        "the spindle speed is near or above the tool's critical speed of {:.0} rpm: check the \
         tool's mass and stiffness",
        .0 * 60.0
    )]
    Whirl(f64),
    /// The watcher asked to stop.
    #[error("interrupted")]
    Interrupted,
    /// More unknowns than readings.
    #[error(
        "{readings} RMS value(s) cannot fix {unknowns} coefficients: fit fewer, or measure along \
         more axes"
    )]
    TooFewReadings {
        /// The number of readings.
        readings: usize,
        /// The number of coefficients to fit.
        unknowns: usize,
    },
    /// The readings say nothing about a coefficient that the others do not explain.
    #[error(
        "the measurements do not determine {0}: hold it, or measure along an axis that it moves"
    )]
    Undetermined(Coefficient),
    /// The model does not vibrate where a reading was taken, which is counted from zero.
    #[error("the model does not vibrate at measurement {}: check that a mode moves there along its \
         direction, and that the force drives that mode",
        .0 + 1)]
    Motionless(usize),
    /// The search failed.
    #[error(
        "no stable cut matches the measurements: check their units and the scale of the shapes, \
         and measure a pass without chatter"
    )]
    NoMatch,
}

/// One number of the [`ForceModel`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Coefficient {
    /// kd.
    Pressure,
    /// μ2.
    NormalRatio,
    /// μ3.
    AxialRatio,
}

impl Coefficient {
    /// All three.
    pub const ALL: [Self; 3] = [Self::Pressure, Self::NormalRatio, Self::AxialRatio];

    fn scaled(self, mut force: ForceModel, logarithm: f64) -> ForceModel {
        *match self {
            Self::Pressure => &mut force.pressure,
            Self::NormalRatio => &mut force.normal_ratio,
            Self::AxialRatio => &mut force.axial_ratio,
        } *= logarithm.exp();
        force
    }
}

impl std::fmt::Display for Coefficient {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(["kd", "mu2", "mu3"][*self as usize])
    }
}
