//! `hil-bench stability`.

use std::fmt;
use std::path::PathBuf;

use serde::Serialize;
use sim_core::stability::Method;

use crate::config::ConfigArgs;
use crate::error::{Error, Exit, Result};
use crate::output;
use crate::prediction::{
    self, ControlReport, PointReport, Prediction, RESULT_VERSION, SolverArgs, Subject,
};

/// Predict whether a cut chatters, and from what depth
#[derive(clap::Args)]
#[command(after_help = "Example:\n  hil-bench stability robot-assisted --set \"cut.depth=20 mm\"")]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    solver: SolverArgs,
    /// Print one JSON object, in SI units, instead of the summary
    #[arg(long)]
    json: bool,
    /// Also write that object into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace an earlier result instead of taking the next free name
    #[arg(long, requires = "out")]
    overwrite: bool,
}

#[derive(Serialize)]
struct Report {
    version: u32,
    method: Method,
    tolerance: f64,
    #[serde(flatten)]
    cut: Option<PointReport>,
    support: Option<ControlReport>,
    warnings: Vec<String>,
    files: Vec<PathBuf>,
}

pub fn execute(args: Args) -> Result<Exit> {
    let options = args.solver.options()?;
    let setup = args.config.setup()?;
    let refused = |refusal| Error::input(format!("{}: {refusal}", setup.document().label()));
    let system = prediction::supported(setup.physics());
    let support = ControlReport::new(&system).map_err(refused)?;
    // A support can be judged without a cut.
    let cut = match Prediction::of(&setup, options) {
        Err(_) if support.is_some() => None,
        prediction => Some(prediction?.point().map_err(refused)?),
    };
    let described = setup.physics().described_cut;
    let subject = Subject {
        system: &system,
        method: options.method,
        speeds: &Vec::from_iter(described.map(|it| it.speed)),
        depths: &Vec::from_iter(cut.as_ref().and_then(|it| it.critical_depth_m)),
    };
    let warnings = subject.warnings(&setup);
    let mut report = Report {
        version: RESULT_VERSION,
        method: options.method,
        tolerance: options.tolerance,
        cut,
        support,
        warnings,
        files: Vec::new(),
    };
    let keep = args.out.is_some();
    let output = output::OutputArgs {
        json: args.json,
        out: args.out.unwrap_or_default(),
        overwrite: args.overwrite,
    };
    if keep {
        let files = output.files(&format!("{}-stability", setup.document().name()))?;
        report.files.push(files.path("json"));
        files.json("json", &report)?;
    }
    output.report(&report, &report)?;
    Ok(Exit::Done)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(cut) = &self.cut {
            writeln!(
                f,
                "{cut}  method          {}",
                prediction::method_name(self.method)
            )?;
        }
        if let Some(support) = &self.support {
            write!(f, "The support alone ({})\n{support}", support.setting())?;
        }
        prediction::write_footer(f, &self.warnings, &self.files)
    }
}
