//! Predictions for a set-up: lobes over speeds, the modulus map, the support's chart and tuning.
//!
//! The mathematics is [`sim_core::stability`]. This module spreads it over threads and turns it
//! into results and panels that other commands can draw measurements on.
//!
//! ```no_run
//! # fn draw(setup: &hil_bench::config::Setup) -> hil_bench::error::Result<()> {
//! use hil_bench::prediction::{Curve, Prediction, lobes_panel};
//!
//! let prediction = Prediction::of(setup, Default::default())?;
//! let lobes = prediction.lobes(&[2000.0, 2500.0, 3000.0]);
//! let panel = lobes_panel(&[Curve::new("predicted", &lobes)], None);
//! # Ok(()) }
//! ```

mod chart;
mod control;
mod lobes;
mod lobes_report;
mod map;
mod options;
mod point;
mod tune_report;
mod tuning;

use std::fmt;
use std::path::PathBuf;

use sim_core::cutting::{ChipLaw, Cut, Process};
use sim_core::stability::{Method, Options, Refusal, Solver, Supported};
use sim_core::structure::Mode;

pub use chart::{Curve, depth_range, lobes_panel};
pub use control::{ControlChart, ControlReport, multipliers_panel, tunable};
pub use lobes::{BestSpeed, BoundaryPoint, Lobes, Refused, UnstableBand};
pub use lobes_report::LobesReport;
pub use map::ModulusMap;
pub use options::{SolverArgs, method_name, method_parser};
pub use point::{PointReport, Sampling};
pub use tune_report::TuneReport;
pub use tuning::{Bounds, Deepest, Recommendation};

use crate::config::{Physics, Setup};
use crate::error::Result;
use crate::interrupt;
use crate::output::Progress;
use crate::units::Time;

/// The version of the JSON that `stability`, `lobes` and `tune` write.
pub const RESULT_VERSION: u32 = 1;

/// Called before each piece of long work, from any thread. It returns whether to go on.
pub type Watch<'a> = &'a (dyn Fn() -> bool + Sync);

/// Does `work` of so many `steps` under a progress bar, with a watch that stops it at Ctrl-C.
pub fn watched<T>(label: &str, steps: u64, work: impl FnOnce(Watch<'_>) -> T) -> T {
    interrupt::catch();
    let progress = Progress::new(label, steps);
    work(&|| {
        progress.advance(1);
        !interrupt::requested()
    })
}

/// A cut on a structure, ready to be solved at any speed and depth.
#[derive(Debug, Clone, Copy)]
pub struct Prediction {
    /// The structure and its support.
    pub system: Supported,
    /// The cut.
    pub cut: Cut,
    /// How to solve.
    pub options: Options,
}

/// The structure that is really there, under the support as a run would execute it.
pub fn supported(physics: &Physics) -> Supported {
    let support = physics.support.or(physics.described_support);
    Supported {
        structure: physics.structure,
        support: physics.support,
        lag: physics.actuator.lag,
        assumed_stiffness: support.map(|it| physics.model.static_stiffness(it.direction)),
        delivered_gain: physics.delivered_gain,
    }
}

impl Prediction {
    /// The prediction for `physics`, if it describes a cut, enabled or not.
    pub fn new(physics: &Physics, options: Options) -> Option<Self> {
        let mut cut = physics.described_cut?;
        if physics.emulate {
            scale_force(&mut cut, physics.delivered_gain);
        }
        Some(Self {
            system: supported(physics),
            cut,
            options,
        })
    }

    /// The prediction for the start of `setup`, which must describe a cut.
    pub fn of(setup: &Setup, options: Options) -> Result<Self> {
        Self::new(setup.physics(), options).ok_or_else(|| {
            setup.document().error(
                "cut",
                "there is no cut to predict chatter for; add a [cut] table",
            )
        })
    }

    /// The same cut with no support, if there is one that acts.
    pub fn without_support(&self) -> Option<Self> {
        let system = Supported::alone(self.system.structure);
        self.system
            .active_support()
            .map(|_| Self { system, ..*self })
    }

    /// The same cut by another `method`.
    #[must_use]
    pub fn by(&self, method: Method) -> Self {
        Self {
            options: Options {
                method,
                ..self.options
            },
            ..*self
        }
    }

    /// The solver at a spindle `speed` in rad/s.
    pub fn solver(&self, speed: f64) -> std::result::Result<Solver, Refusal> {
        Solver::new(&self.system, &Cut { speed, ..self.cut }, self.options)
    }
}

fn scale_force(cut: &mut Cut, factor: f64) {
    match &mut cut.process {
        Process::Interrupted(cut) => cut.coefficient *= factor,
        Process::Milling(cut) => match &mut cut.law {
            ChipLaw::Linear(coefficients) => *coefficients = *coefficients * factor,
            ChipLaw::Power { tangential, radial } => {
                tangential.constant *= factor;
                radial.constant *= factor;
            }
        },
    }
}

/// What a reader must know before trusting a prediction for `setup` by `method`.
pub fn cautions(setup: &Setup, method: Method) -> Vec<String> {
    let physics = setup.physics();
    let mut cautions = Vec::new();
    if physics.structure != physics.model
        || physics.delivered_gain != 1.0
        || physics.latency_error != 0.0
    {
        cautions
            .push("This is for the simulated plant, with the errors of [simulation].".to_owned());
    }
    if setup.later_physics().any(|(_, later)| later != physics) {
        cautions.push("This is for the start of the run, before any event.".to_owned());
    }
    if physics.support.is_none() && physics.described_support.is_some() {
        cautions.push("The support is not enabled, so it is left out.".to_owned());
    }
    if let Some(timing) = physics.timing.filter(|it| it.compensate)
        && physics.support.is_some()
        && physics.structure != physics.model
    {
        cautions.push(format!(
            "The loop predicts {} ahead with its own model; the error that a wrong model adds there is left out.",
            Time(timing.latency())
        ));
    }
    let Some(cut) = &physics.described_cut else {
        return cautions;
    };
    let uncompensated = physics
        .timing
        .filter(|it| !it.compensate)
        .map_or(0.0, |it| it.latency() + physics.actuator.lag);
    let late = uncompensated + physics.latency_error;
    if physics.emulate && late != 0.0 {
        cautions.push(format!(
            "This is for the intended cut. In a run the emulated cutting force comes about {} {}, which is left out \
             and can move the limit greatly.",
            Time(late.abs()),
            if late > 0.0 { "late" } else { "early" },
        ));
    }
    let contact = match &cut.process {
        Process::Interrupted(it) => it.contact_ratio,
        Process::Milling(milling) => {
            let (entry, exit) = milling.engagement();
            let runout = |tooth: usize| {
                milling
                    .runout
                    .get(tooth % cut.teeth)
                    .copied()
                    .unwrap_or(0.0)
            };
            let step = (0..cut.teeth)
                .map(|tooth| runout(tooth) - runout(tooth + 1))
                .fold(0.0, f64::max);
            if step > 0.1 * milling.peak_chip() {
                let lifted = if step >= milling.peak_chip() {
                    "all"
                } else {
                    "part"
                };
                cautions.push(format!(
                    "Runout lifts a tooth out of the cut for {lifted} of its pass. The prediction has every tooth cutting."
                ));
            }
            (exit - entry + milling.helix_lag() * cut.depth) * cut.teeth as f64
                / std::f64::consts::TAU
        }
    };
    let decay = |mode: &Mode| mode.damping / (2.0 * mode.mass) * cut.tooth_period();
    if contact < 1.0
        && physics
            .structure
            .modes
            .iter()
            .all(|mode| mode.damping_ratio() < 1.0 && decay(mode) > 10.0)
    {
        cautions.push(
            "At cut.speed, vibration dies out between teeth. A cut that is stable in the long run can then still \
             vibrate strongly for many teeth, so stay well below the limit."
                .to_owned(),
        );
    }
    if method != Method::FiniteContact && contact > 0.25 {
        cautions.push(format!(
            "A tooth cuts for {:.0}% of the tooth period, which is far from an impact; use the finite-contact method.",
            100.0 * contact
        ));
    }
    cautions
}

/// Ends a summary with its cautions and the files that were written.
fn write_footer(f: &mut fmt::Formatter<'_>, cautions: &[String], files: &[PathBuf]) -> fmt::Result {
    cautions
        .iter()
        .try_for_each(|caution| writeln!(f, "Note: {caution}"))?;
    files
        .iter()
        .try_for_each(|path| writeln!(f, "Wrote {}", path.display()))
}
