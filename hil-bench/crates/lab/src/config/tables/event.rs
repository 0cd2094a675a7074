//! `[[event]]`.

use controller::plant::{FaultKind, InjectedFault};
use schemars::JsonSchema;
use serde::Deserialize;
use toml::{Table, Value};
use units::{Ratio, Time};

use super::choice::Choice;
use super::rig::LONGEST_RUN;
use crate::config::Problem;
use crate::config::check::{Checked, above, optional, require, unused, within};
use crate::config::key::Key;

/// Dotted keys with their new values.
pub type Assignments = Vec<(String, Value)>;

/// A change of settings or a fault, at a time in the run.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EventTable {
    /// The time from the start of the run.
    at: Time,
    /// Keys of the cut or the support, with their new values.
    #[schemars(with = "Option<serde_json::Map<String, serde_json::Value>>")]
    set: Option<Table>,
    /// A fault to inject into the simulated rig.
    fault: Option<Choice<FaultKind>>,
    /// How long the fault lasts. Default: one cycle for the frame faults, and otherwise for good.
    duration: Option<Time>,
    /// device-dropout: the device's place on the bus, from 0. Default: the last.
    device: Option<u16>,
    /// clock-drift: the relative error of the bus clock's rate. Default 5%.
    drift: Option<Ratio>,
}

pub enum Action {
    Set(Assignments),
    Fault(InjectedFault),
}

impl EventTable {
    /// When it happens, in s, and what.
    pub fn check(&self) -> Checked<(f64, Action)> {
        let at = within("at", self.at, 0.0..=LONGEST_RUN)?;
        let kind = self.fault.map(|Choice(kind)| kind);
        let stray_device = self.device.is_some() && kind != Some(FaultKind::DeviceDropout);
        unused(
            &[("device", stray_device)],
            "only fault = \"device-dropout\" has this key",
        )?;
        let stray_drift = self.drift.is_some() && kind != Some(FaultKind::ClockDrift);
        unused(
            &[("drift", stray_drift)],
            "only fault = \"clock-drift\" has this key",
        )?;
        let action = match (&self.set, kind) {
            (Some(set), None) => {
                unused(
                    &[("duration", self.duration.is_some())],
                    "a change lasts until another event undoes it",
                )?;
                let mut assignments = Vec::new();
                flatten("", set, &mut assignments)?;
                require(
                    !assignments.is_empty(),
                    "set",
                    "is empty; name a key such as \"support.gain\"",
                )?;
                Action::Set(assignments)
            }
            (None, Some(kind)) => Action::Fault(InjectedFault {
                duration: optional("duration", self.duration, |key, time| {
                    above(key, time, 0.0, LONGEST_RUN)
                })?,
                device: self.device,
                drift: optional("drift", self.drift, |key, drift| {
                    within(key, drift, -0.5..=0.5)
                })?,
                ..InjectedFault::new(kind, at)
            }),
            _ => return Err(Problem::new("", "an event has either `set` or `fault`")),
        };
        Ok((at, action))
    }
}

/// `{ cut = { depth = 1 } }` and `{ "cut.depth" = 1 }` both change the one key.
fn flatten(prefix: &str, table: &Table, assignments: &mut Assignments) -> Checked<()> {
    for (name, value) in table {
        let key = Key::new(&format!("{prefix}.{name}")).to_string();
        if let Value::Table(inner) = value {
            flatten(&key, inner, assignments)?;
        } else {
            let repeated = assignments.iter().any(|(earlier, _)| *earlier == key);
            require(
                !repeated,
                &format!("set.{key}"),
                "is set twice in this event",
            )?;
            assignments.push((key, value.clone()));
        }
    }
    Ok(())
}
