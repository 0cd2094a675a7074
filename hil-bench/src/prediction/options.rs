//! The flags that say how to solve.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use sim_core::stability::{Method, Options};

use crate::error::{Error, Result};
use crate::units::{Length, Ratio};

const METHODS: [(Method, &str, &str); 3] = [
    (
        Method::FiniteContact,
        "finite-contact",
        "The delay equation with the sampled support",
    ),
    (
        Method::Impact,
        "impact",
        "Each pass of a tooth as one impulse",
    ),
    (
        Method::Equivalent,
        "equivalent",
        "Impulses on a continuous substitute for the supported structure",
    ),
];

/// The name of `method` on the command line.
pub fn method_name(method: Method) -> &'static str {
    METHODS
        .iter()
        .find(|it| it.0 == method)
        .map_or("", |it| it.1)
}

/// Reads the name of a method.
pub fn method_parser() -> impl TypedValueParser<Value = Method> {
    PossibleValuesParser::new(METHODS.map(|(_, name, help)| PossibleValue::new(name).help(help)))
        .map(|name| {
            METHODS
                .iter()
                .find(|it| it.1 == name)
                .map_or(Method::default(), |it| it.0)
        })
}

/// The flags of every command that predicts. Use with `#[command(flatten)]`.
#[derive(Debug, Clone, clap::Args)]
pub struct SolverArgs {
    /// The model of the cut
    #[arg(long, default_value = "finite-contact", value_parser = method_parser())]
    pub method: Method,
    /// Relative error allowed in a modulus or a depth, from 1e-8 to 0.1
    #[arg(long, default_value = "1e-4")]
    pub tolerance: Ratio,
    /// The deepest cut searched [default: 1 m]
    #[arg(long, value_name = "LENGTH")]
    pub max_depth: Option<Length>,
}

impl SolverArgs {
    /// The options, checked.
    pub fn options(&self) -> Result<Options> {
        let max_depth = self
            .max_depth
            .map_or(Options::default().max_depth, Length::si);
        if !(1e-8..=0.1).contains(&self.tolerance.si()) {
            return Err(Error::input(format!(
                "--tolerance must be from 1e-8 to 0.1, not {}",
                self.tolerance
            )));
        }
        if !(1e-9..=100.0).contains(&max_depth) {
            return Err(Error::input(format!(
                "--max-depth must be from 1 nm to 100 m, not {}",
                Length(max_depth)
            )));
        }
        Ok(Options {
            method: self.method,
            tolerance: self.tolerance.si(),
            max_depth,
        })
    }
}
