//! Predictions for a set-up: lobes over speeds, the modulus map, the support's chart and tuning.
//!
//! The mathematics is [`sim_core::stability`]. This module spreads it over threads and turns it
//! into results and panels that other commands can draw measurements on.

mod band;
mod chart;
mod control;
mod finish;
mod gain_report;
pub(crate) mod laws;
mod lobes;
mod lobes_options;
mod lobes_report;
mod map;
mod margins;
mod method;
mod pass;
mod point;
mod stability;
mod tune_options;
mod tune_report;
mod tuning;
mod warnings;

use std::fmt;
use std::path::PathBuf;

use rayon::prelude::*;
use sim_core::cutting::{ChipLaw, Cut, Process};
use sim_core::stability::{Method, Options, Refusal, Solver, Supported, System};

pub use chart::{Curve, lobes_panel};
pub use control::{ControlChart, ControlReport, tuner};
use finish::Finish;
pub use lobes::Lobes;
pub use lobes_options::LobesOptions;
pub use lobes_report::LobesReport;
pub use method::{METHODS, SolverOptions, method_name};
pub use point::PointReport;
pub use stability::StabilityReport;
pub use tune_options::TuneOptions;
pub use tune_report::TuneReport;
pub use tuning::Bounds;
pub use warnings::Subject;

use crate::config::{Model, Setup, Truth};
use crate::error::Result;
use crate::interrupt;
use crate::output::Progress;

/// The version of the JSON that `stability`, `lobes` and `tune` write.
pub const RESULT_VERSION: u32 = 1;

/// The deepest cut that is searched by default with process damping, in m. A slow cut is then
/// stable at any depth, and so heavily damped at a great one that it is costly to solve.
const DAMPED_DEPTH: f64 = 0.05;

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

/// Each of `inputs` with its `work`, done on all cores, but for those at which `watch` says to stop.
fn in_parallel<T: Send>(
    inputs: &[f64],
    watch: Watch<'_>,
    work: impl Fn(f64) -> T + Sync,
) -> Vec<(f64, T)> {
    let done: Vec<_> = inputs
        .par_iter()
        .with_max_len(1)
        .map(|&input| watch().then(|| (input, work(input))))
        .collect();
    done.into_iter().flatten().collect()
}

/// So many of `values`, evenly from the first to the last, or all if there are no more.
fn at_most(count: usize, values: &[f64]) -> Vec<f64> {
    let count = count.min(values.len());
    (0..count)
        .map(|index| values[index * (values.len() - 1) / (count - 1).max(1)])
        .collect()
}

/// A cut on a structure, ready to be solved at any speed and depth.
#[derive(Debug, Clone, Copy)]
pub struct Prediction {
    /// The structure and its support.
    pub system: System,
    /// The cut.
    pub cut: Cut,
    /// How to solve.
    pub options: Options,
}

impl Prediction {
    /// The prediction for `model`, if it describes a cut, enabled or not. With the `truth` of a
    /// simulated rig, it is for that rig under the model's support.
    pub fn new(model: &Model, truth: Option<&Truth>, mut options: Options) -> Option<Self> {
        if model.process_damping.is_some() && options.max_depth == Options::default().max_depth {
            options.max_depth = DAMPED_DEPTH;
        }
        let (mut cut, mut system) = (model.described_cut?, model.system());
        if let Some(truth) = truth {
            system = truth.under(&system);
            if model.emulate {
                scale_force(&mut cut, truth.delivered_gain);
            }
        }
        Some(Self {
            system,
            cut,
            options,
        })
    }

    /// The prediction for the simulated rig of `setup`, which must describe a cut, at its start.
    pub fn of(setup: &Setup, options: Options) -> Result<Self> {
        Self::on(setup, Some(setup.truth()), options)
    }

    /// The same for a rig whose `truth` may not be known.
    pub fn on(setup: &Setup, truth: Option<&Truth>, options: Options) -> Result<Self> {
        Self::new(setup.model(), truth, options).ok_or_else(|| {
            setup.document().error(
                "cut",
                "there is no cut to predict chatter for; add a [cut] table",
            )
        })
    }

    /// The same cut with no support, if there is one that acts.
    pub fn without_support(&self) -> Option<Self> {
        self.system.active_support().map(|_| self.bare())
    }

    fn bare(&self) -> Self {
        let system = System::from(Supported::alone(self.system.supported.structure));
        Self {
            system: system.with_process_damping(self.system.process_damping),
            ..*self
        }
    }

    /// The steady cut of `solver`, which is this one at `speed` in rad/s, at `depth` in m.
    fn finish(
        &self,
        solver: &mut Solver,
        speed: f64,
        depth: f64,
    ) -> std::result::Result<Finish, Refusal> {
        let bare = self
            .system
            .supported
            .support
            .and_then(|_| self.bare().solver(speed).ok());
        Finish::new(solver, bare, depth)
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
        let solver = Solver::of(&self.system, &Cut { speed, ..self.cut }, self.options)?;
        Ok(solver.interruptible(interrupt::overdue))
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

/// Ends a summary with its warnings and the files that were written.
pub fn write_footer(
    f: &mut fmt::Formatter<'_>,
    warnings: &[String],
    files: &[PathBuf],
) -> fmt::Result {
    warnings
        .iter()
        .try_for_each(|warning| writeln!(f, "Note: {warning}"))?;
    files
        .iter()
        .try_for_each(|path| writeln!(f, "Wrote {}", path.display()))
}
