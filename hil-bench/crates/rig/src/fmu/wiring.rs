//! Which of an FMU's variables carries which of the rig's signals.

use std::path::PathBuf;

use sim_core::Axis;

use super::FmuError;
use super::description::{Description, Unit, Variable};

/// `[simulation.fmu]`.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Wiring {
    /// The `.fmu` file.
    pub file: PathBuf,
    /// Each signal with the name of its variable.
    pub signals: Vec<(Signal, String)>,
    /// The values that parameters are given before the start.
    pub parameters: Vec<(String, f64)>,
}

/// A signal between the rig and the FMU.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    /// The command to a linear actuator, in N.
    Force(Axis),
    /// The commanded current, in A, of a magnet's positive (0) or negative (1) coil.
    Current(Axis, usize),
    /// What a displacement sensor reads, in m.
    Position(Axis),
    /// What an accelerometer reads, in m/s².
    Acceleration(Axis),
    /// What the support's force sensor reads, in N.
    ForceSensor,
    /// 1 while the machine may feed, and else 0.
    Cutting,
    /// Where the machine's feed axis is, in m.
    FeedPosition,
    /// The spindle's angle, in rad.
    SpindleAngle,
}

impl Signal {
    /// Every signal.
    pub fn all() -> impl Iterator<Item = Self> {
        let along = |it| {
            [
                Self::Force(it),
                Self::Current(it, 0),
                Self::Current(it, 1),
                Self::Position(it),
                Self::Acceleration(it),
            ]
        };
        Axis::ALL.into_iter().flat_map(along).chain([
            Self::ForceSensor,
            Self::Cutting,
            Self::FeedPosition,
            Self::SpindleAngle,
        ])
    }

    /// Whether it goes into the FMU.
    pub fn is_input(self) -> bool {
        matches!(self, Self::Force(_) | Self::Current(..) | Self::Cutting)
    }

    /// Its key within `[simulation.fmu]`.
    pub fn key(self) -> String {
        match self {
            Self::Force(axis) => format!("inputs.force_{axis}"),
            Self::Current(axis, 0) => format!("inputs.current_{axis}_positive"),
            Self::Current(axis, _) => format!("inputs.current_{axis}_negative"),
            Self::Position(axis) => format!("outputs.position_{axis}"),
            Self::ForceSensor => "outputs.force_sensor".to_owned(),
            Self::Acceleration(axis) => format!("outputs.acceleration_{axis}"),
            Self::Cutting => "inputs.cutting".to_owned(),
            Self::FeedPosition => "outputs.feed_position".to_owned(),
            Self::SpindleAngle => "outputs.spindle_angle".to_owned(),
        }
    }

    /// Its SI unit: the ways to write it, the symbol first, and the powers of kg, m, s and A.
    fn unit(self) -> (&'static [&'static str], [f64; 4]) {
        match self {
            Self::Force(_) | Self::ForceSensor => (
                &["N", "newton", "kg.m/s2", "kg.m.s-2", "m.kg/s2", "m.kg.s-2"],
                [1.0, 1.0, -2.0, 0.0],
            ),
            Self::Current(..) => (&["A", "ampere", "amp"], [0.0, 0.0, 0.0, 1.0]),
            Self::Position(_) | Self::FeedPosition => {
                (&["m", "metre", "meter"], [0.0, 1.0, 0.0, 0.0])
            }
            Self::Acceleration(_) => (
                &[
                    "m/s2", "m/s²", "m.s-2", "m/s/s", "m/(s2)", "m/(s.s)", "m/s..2",
                ],
                [0.0, 1.0, -2.0, 0.0],
            ),
            Self::SpindleAngle => (&["rad", "radian"], [0.0; 4]),
            Self::Cutting => (&["1"], [0.0; 4]),
        }
    }

    /// Whether `unit` is its SI unit, or says nothing.
    fn takes(self, unit: &Unit) -> bool {
        let (names, [kg, m, s, a]) = self.unit();
        let name = unit
            .name
            .replace('*', ".")
            .replace(['^', ' ', '[', ']'], "");
        let is_named = |it: &&str| name == *it || name.to_lowercase().trim_end_matches('s') == *it;
        let is_si = names.iter().any(is_named) || ["", "1", "-"].contains(&name.as_str());
        let is_prefixed = name
            .strip_suffix(names[0])
            .is_some_and(|it| it.chars().count() == 1);
        match unit
            .base
            .filter(|it| *it != [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0])
        {
            Some(base) => base == [kg, m, s, a, 0.0, 0.0, 0.0, 1.0, 0.0] && !is_prefixed,
            None => is_si,
        }
    }
}

/// A variable, with the signals in its elements.
#[derive(Debug, Clone)]
pub(super) struct Port {
    pub variable: Variable,
    pub signals: Vec<(Signal, usize)>,
}

/// A [`Wiring`] that fits its FMU.
#[derive(Debug, Clone, Default)]
pub(super) struct Ports {
    pub inputs: Vec<Port>,
    pub outputs: Vec<Port>,
    /// With their values as their start values.
    pub parameters: Vec<Variable>,
}

impl Wiring {
    pub(super) fn ports(&self, description: &Description) -> Result<Ports, FmuError> {
        let mut ports = Ports::default();
        for (signal, name) in &self.signals {
            let (role, list) = match signal.is_input() {
                true => ("input", &mut ports.inputs),
                false => ("output", &mut ports.outputs),
            };
            let refuse = |problem| FmuError::Variable {
                key: signal.key(),
                problem,
            };
            let (variable, element) = find(description, name, role).map_err(refuse)?;
            let is_switch = *signal == Signal::Cutting;
            let is_whole = variable.kind == "Boolean" || variable.kind.contains("Int");
            if !(["Real", "Float64", "Float32"].contains(&variable.kind.as_str())
                || is_switch && is_whole)
            {
                return Err(refuse(format!(
                    "{name:?} is of type {:?}; a signal is a real number",
                    variable.kind
                )));
            }
            if let Some(unit) = variable
                .unit
                .as_ref()
                .filter(|unit| !is_switch && !signal.takes(unit))
            {
                return Err(refuse(format!(
                    "{name:?} has the unit {:?}, and this signal is in the SI unit {}; convert it inside the model",
                    unit.name,
                    signal.unit().0[0]
                )));
            }
            let is_same = |it: &&mut Port| {
                (it.variable.reference, &it.variable.kind) == (variable.reference, &variable.kind)
            };
            match list.iter_mut().find(is_same) {
                Some(port)
                    if signal.is_input()
                        && port.signals.iter().any(|signal| signal.1 == element) =>
                {
                    return Err(refuse(format!(
                        "{name:?} already takes another signal; give each its own input"
                    )));
                }
                Some(port) => port.signals.push((*signal, element)),
                None => list.push(Port {
                    variable: variable.clone(),
                    signals: vec![(*signal, element)],
                }),
            }
        }
        for (name, value) in &self.parameters {
            let refuse = |problem| FmuError::Variable {
                key: format!("parameters.{name}"),
                problem,
            };
            let (variable, element) = find(description, name, "parameter").map_err(refuse)?;
            let is_real = variable.kind == "Real" || variable.kind.starts_with("Float");
            let is_whole = variable.kind.contains("Int")
                || ["Boolean", "Enumeration"].contains(&variable.kind.as_str());
            if !(is_real || is_whole && value.fract() == 0.0) {
                return Err(refuse(format!(
                    "{name:?} is of type {:?}, and cannot be {value}",
                    variable.kind
                )));
            }
            // Another element of the same array may have been set.
            let earlier = ports
                .parameters
                .iter()
                .rfind(|parameter| parameter.name == variable.name);
            let mut variable = earlier.unwrap_or(variable).clone();
            variable.start[element] = *value;
            ports.parameters.push(variable);
        }
        Ok(ports)
    }
}

/// The variable and the element that `name` means, such as `y` or `y[2]`, counted from 1.
fn find<'a>(
    description: &'a Description,
    name: &str,
    role: &str,
) -> Result<(&'a Variable, usize), String> {
    let all = &description.variables;
    let named = |name: &str| all.iter().find(|it| it.name == name);
    let element = || {
        let (array, place) = name.strip_suffix(']')?.rsplit_once('[')?;
        Some((named(array)?, Some(place.trim().parse::<usize>().ok()?)))
    };
    let choices = || {
        let fitting = all.iter().filter(|it| it.causality == role);
        let names: Vec<_> = fitting
            .take(13)
            .map(|it| format!("{:?}", it.name))
            .collect();
        match names.len() {
            0 => format!("it has no {role}s"),
            13 => format!("its {role}s begin with {}", names[..12].join(", ")),
            _ => format!("its {role}s are {}", names.join(", ")),
        }
    };
    let (variable, place) = (named(name).map(|it| (it, None)).or_else(element))
        .ok_or_else(|| format!("the FMU has no variable {name:?}; {}", choices()))?;
    // Any result can be read, and an input that carries no signal can be set once.
    let fits = match (role, variable.causality.as_str()) {
        ("output", "local") | ("parameter", "input") => true,
        (_, causality) => causality == role,
    };
    if !fits {
        let causality = &variable.causality;
        return Err(format!(
            "{name:?} is no {role} of the FMU, but has the causality {causality:?}; {}",
            choices()
        ));
    }
    match (place, variable.start.len()) {
        (None, 1) => Ok((variable, 0)),
        (Some(place), count) if (1..=count).contains(&place) => Ok((variable, place - 1)),
        (_, count) => Err(format!(
            "{0:?} is an array of {count} values; name one, from \"{0}[1]\" on",
            variable.name.escape_debug().to_string()
        )),
    }
}
