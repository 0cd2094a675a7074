//! `[simulation.fmu]`.

use std::collections::BTreeMap;

use rig::fmu::{Signal, Wiring};
use schemars::JsonSchema;
use serde::Deserialize;
use toml::{Table, Value};

use crate::config::Problem;
use crate::config::check::{Checked, require};

/// A plant with its whole signal path, from an FMU for co-simulation in FMI 2 or 3.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FmuTable {
    /// The .fmu file, beside the set-up. It is native code, which a simulated run executes.
    file: String,
    /// The FMU's variable, in SI units, for force_x or for current_x_positive and
    /// current_x_negative, and likewise along y and z. A real cut needs `cutting` too.
    inputs: BTreeMap<String, String>,
    /// The FMU's variable, in SI units, for position_x or acceleration_x, likewise along y and z, and
    /// for force_sensor, feed_position and spindle_angle.
    outputs: BTreeMap<String, String>,
    /// Numbers or booleans for the FMU's parameters, by name, in the FMU's own units.
    #[serde(default)]
    #[schemars(with = "serde_json::Map<String, serde_json::Value>")]
    parameters: Table,
}

impl FmuTable {
    /// The wiring, with the file as it is written. This does not look at the file.
    pub fn check(&self) -> Checked<Wiring> {
        let mut wiring = Wiring {
            file: self.file.trim().into(),
            ..Wiring::default()
        };
        require(
            !self.file.trim().is_empty(),
            "file",
            "is empty; name the .fmu file",
        )?;
        for (table, signals) in [("inputs.", &self.inputs), ("outputs.", &self.outputs)] {
            for (name, variable) in signals {
                let key = format!("{table}{name}");
                let signal = Signal::all().find(|it| it.key() == key).ok_or_else(|| {
                    let keys = Signal::all()
                        .filter_map(|it| Some(it.key().strip_prefix(table)?.to_owned()));
                    let keys = keys.collect::<Vec<_>>().join(", ");
                    Problem::new(
                        &key,
                        format_args!(
                            "is not a signal; write SIGNAL = \"variable\" with one of {keys}"
                        ),
                    )
                })?;
                wiring.signals.push((signal, variable.clone()));
            }
        }
        parameters("", &self.parameters, &mut wiring.parameters)?;
        Ok(wiring)
    }
}

/// A name with dots, as Modelica's have, may be written in quotes or as nested tables.
fn parameters(prefix: &str, table: &Table, found: &mut Vec<(String, f64)>) -> Checked<()> {
    for (name, value) in table {
        let name = format!("{prefix}{name}");
        match *value {
            Value::Table(ref inner) => parameters(&format!("{name}."), inner, found)?,
            Value::Float(number) if number.is_finite() => found.push((name, number)),
            Value::Integer(number) => found.push((name, number as f64)),
            Value::Boolean(truth) => found.push((name, truth.into())),
            _ => {
                let message = "must be a finite number with no unit, or true or false";
                return Err(Problem::new(format_args!("parameters.{name}"), message));
            }
        }
    }
    Ok(())
}
