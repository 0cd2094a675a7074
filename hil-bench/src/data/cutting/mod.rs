//! Cutting laws from dynamometer runs: the work of `fit`.

mod axes;
mod conditions;
mod figure;
mod law;
mod record;
mod report;
mod runs;

use std::f64::consts::TAU;
use std::path::PathBuf;

use sim_core::cutting::{ChipLaw, EdgeForce, MAX_TEETH, Milling, MillingDirection};
use sim_core::identification::force_law::Arc;

pub use report::Report;

use self::axes::Axes;
use self::law::Fitted;
use self::runs::Runs;
use super::FilesArgs;
use super::results::shown;
use crate::error::{Error, Result};
use crate::output::log_warnings;
use crate::units::{Length, Ratio, Speed};

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
enum Law {
    /// F = C t^x s^y V^z, from the peak force of each tooth
    Power,
    /// Cutting and edge coefficients, from mean forces at several feeds
    Linear,
}

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
enum Direction {
    Up,
    Down,
    #[value(alias = "centered")]
    Centred,
}

impl Direction {
    fn name(self) -> &'static str {
        match self {
            Self::Up => "up",
            Self::Down => "down",
            Self::Centred => "centred",
        }
    }
}

/// The runs, and the cutter that made them.
#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("engagement").required(true))]
pub struct FitArgs {
    /// The table of runs
    #[arg(value_name = "RUNS")]
    table: PathBuf,
    /// The law to fit
    #[arg(long)]
    law: Law,
    /// The milling direction; if the table has a `direction` column, the rows to take
    #[arg(long)]
    direction: Direction,
    /// The number of teeth
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=MAX_TEETH as i64))]
    teeth: u8,
    /// The cutter's diameter
    #[arg(long, value_name = "LENGTH")]
    diameter: Length,
    /// The width of cut
    #[arg(long, value_name = "LENGTH", group = "engagement")]
    width: Option<Length>,
    /// The width of cut over the diameter
    #[arg(long, value_name = "RATIO", group = "engagement")]
    radial_immersion: Option<Ratio>,
    /// The depth of all runs, if the table has no such column
    #[arg(long, value_name = "LENGTH")]
    depth: Option<Length>,
    /// The spindle speed of all runs, if the table has no such column
    #[arg(long)]
    speed: Option<Speed>,
    /// The channels that give the force on the tool along the feed, across it and along the tool;
    /// a minus turns one round [default: Fx,Fy,Fz]
    #[arg(long, value_name = "X,Y[,Z]", allow_hyphen_values = true)]
    axes: Option<Axes>,
}

/// The checked geometry of the runs.
struct Cutter {
    direction: Direction,
    teeth: usize,
    diameter: f64,
    immersion: f64,
    arc: Arc,
}

impl FitArgs {
    fn cutter(&self) -> Result<Cutter> {
        let diameter = self.diameter.si();
        let immersion = self
            .width
            .map(|width| width.si() / diameter)
            .or(self.radial_immersion.map(Ratio::si));
        let Some(immersion) =
            immersion.filter(|&immersion| diameter > 0.0 && immersion > 0.0 && immersion <= 1.0)
        else {
            return Err(Error::input(
                "--diameter must be positive, and the width of cut above zero and at most the \
                 diameter",
            ));
        };
        let direction = match self.direction {
            Direction::Up => MillingDirection::Up,
            Direction::Down => MillingDirection::Down,
            Direction::Centred => MillingDirection::Centred,
        };
        let (entry, exit) = Milling::new(
            direction,
            immersion,
            1.0,
            ChipLaw::Linear(EdgeForce::default()),
        )
        .engagement();
        if self.law == Law::Power && exit - entry > TAU / f64::from(self.teeth) + 1e-9 {
            return Err(Error::input(
                "several teeth cut at once, so a peak is not one tooth's force; use fewer \
                 teeth, a narrower cut or --law linear",
            ));
        }
        Ok(Cutter {
            direction: self.direction,
            teeth: self.teeth.into(),
            diameter,
            immersion,
            arc: Arc { entry, exit },
        })
    }

    /// Fits the law and writes the result files.
    pub fn run(&self, args: &FilesArgs) -> Result<Report> {
        let (destination, cutter) = (args.destination()?, self.cutter()?);
        let table = args.read.read(&self.table)?;
        let mut runs = Runs::read(&table, self, &cutter, &args.read)?;
        let files = args.output.files_after(&self.table, "fit")?;
        let forces = runs.write(&files, self.law, &cutter)?;
        if runs.interrupted {
            return Err(table.error(format!(
                "stopped after {} runs, whose forces are in {}",
                runs.runs.len(),
                forces.display()
            )));
        }
        args.read.check_names()?;
        let mut warnings = std::mem::take(&mut runs.warnings);
        let passes = figure::passes(&runs)
            .map(|figure| files.svg("passes.svg", &figure))
            .transpose()?;
        let fitted = Fitted::new(&runs, self.law, &cutter).map_err(|problem| {
            log_warnings(&warnings);
            table.error(problem)
        })?;
        warnings.extend(fitted.doubts(&runs, &cutter));
        let flaw = fitted.flaw();
        let tables = (flaw.is_none())
            .then(|| fitted.to_toml(&runs, &cutter, &self.table, &destination.conduct()));
        warnings.extend(flaw);
        let written = report::Written {
            settings: (destination.write(&files, "cut", tables, &mut warnings)?).map(shown),
            plot: shown(files.svg("svg", &figure::residuals(&fitted, &runs))?),
            passes: passes.map(shown),
            forces: shown(forces),
            result: shown(files.path("json")),
        };
        log_warnings(&warnings);
        let report = Report::new(&fitted, &runs, warnings, written);
        files.json("json", &report)?;
        Ok(report)
    }
}
