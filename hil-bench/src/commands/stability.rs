//! `hil-bench stability`.

use std::fmt;

use serde::Serialize;
use sim_core::stability::Method;

use crate::config::ConfigArgs;
use crate::error::{Error, Exit, Result};
use crate::output;
use crate::prediction::{self, ControlReport, PointReport, Prediction, RESULT_VERSION, SolverArgs};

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
    out: Option<std::path::PathBuf>,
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
    cautions: Vec<String>,
}

pub fn execute(args: Args) -> Result<Exit> {
    let options = args.solver.options()?;
    let setup = args.config.setup()?;
    let refused = |refusal| Error::input(format!("{}: {refusal}", setup.document().label()));
    let support = ControlReport::new(&prediction::supported(setup.physics())).map_err(refused)?;
    // A support can be judged without a cut.
    let cut = match Prediction::of(&setup, options) {
        Err(_) if support.is_some() => None,
        prediction => Some(prediction?.point().map_err(refused)?),
    };
    let cautions = prediction::cautions(&setup, options.method);
    let report = Report {
        version: RESULT_VERSION,
        method: options.method,
        tolerance: options.tolerance,
        cut,
        support,
        cautions,
    };
    let keep = args.out.is_some();
    let output = output::OutputArgs {
        json: args.json,
        out: args.out.unwrap_or_default(),
        overwrite: args.overwrite,
    };
    if keep {
        output
            .files(&format!("{}-stability", setup.document().name()))?
            .json("json", &report)?;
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
        self.cautions
            .iter()
            .try_for_each(|caution| writeln!(f, "Note: {caution}"))
    }
}
