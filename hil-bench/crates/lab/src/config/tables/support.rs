//! `[support]`.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use sim_core::Axis;
use sim_core::law::{Damper, FilterBank, Law, MAX_DIRECTIONS, MAX_RESONATORS};
use sim_core::structure::Structure;
use sim_core::support::{Support, SupportSensor};
use units::{Force, Frequency, Length, Ratio, Time};

use super::choice::Choice;
use super::state_space::{StateSpaceTable, period};
use crate::config::Problem;
use crate::config::check::{Checked, count, optional, positive, present, require, signed, within};

/// A law of the support, by the name that a set-up gives it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LawName {
    /// The P law.
    #[default]
    Proportional,
    /// The predicting damper.
    Damper,
    /// Delayed feedback.
    Delayed,
    /// The user's own matrices.
    StateSpace,
    /// The bank of filters that `tune` shapes.
    Robust,
}

impl LawName {
    /// Each with its name and a few words on it.
    pub const ALL: [(Self, &'static str, &'static str); 5] = [
        (
            Self::Proportional,
            "proportional",
            "The P law, which costs static stiffness",
        ),
        (
            Self::Damper,
            "damper",
            "Opposes the velocity that it predicts",
        ),
        (
            Self::Delayed,
            "delayed",
            "The damper less its force of one tooth ago, which spares the actuator",
        ),
        (
            Self::StateSpace,
            "state-space",
            "The set-up's own matrices, as they are",
        ),
        (
            Self::Robust,
            "robust",
            "Shaped for modes that are uncertain or unknown",
        ),
    ];

    /// The law from a damper's settings, if it is built on the damper. `[support.NAME]` holds them.
    pub fn of_damper(self) -> Option<fn(Damper) -> Law> {
        match self {
            Self::Damper => Some(Law::Damper),
            Self::Delayed => Some(Law::Delayed),
            _ => None,
        }
    }

    /// The name.
    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }
}

/// The sampled force control that supports the workpiece. It may hold the settings of several laws.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SupportTable {
    /// Whether it acts. Default true.
    enabled: Option<bool>,
    /// Which law acts. Default proportional: Q = k x − P (k x − Fd).
    law: Option<Choice<LawName>>,
    /// P, for the proportional law. At 1 there is no feedback; the static stiffness falls to P k.
    gain: Option<Ratio>,
    /// h, the time between the samples of the proportional law, and of any other that has no
    /// period of its own. To run, a whole number of the loop's samples.
    period: Option<Time>,
    /// The desired force Fd, along the first direction. Default 0.
    force: Option<Force>,
    /// The axis along which it measures and pushes, or a list of one or two. Default x.
    direction: Option<Directions>,
    /// Where along [plant.path] it stands. Default: it follows the tool.
    pub position: Option<Length>,
    /// Whether a run follows the natural frequencies in a real cut, and designs the law anew as they
    /// move. Default false.
    #[serde(default)]
    pub track: bool,
    /// The RMS force of the dither with which it measures them. Default: what deflects the part by
    /// 1% of the feed per tooth, and at most 1% of limits.force.
    pub track_force: Option<Force>,
    /// What it measures. Default position.
    sensor: Option<Choice<SupportSensor>>,
    /// For law = "damper".
    damper: Option<DamperTable>,
    /// For law = "delayed".
    delayed: Option<DamperTable>,
    /// For law = "state-space".
    state_space: Option<StateSpaceTable>,
    /// For law = "robust".
    robust: Option<RobustTable>,
}

/// A law that predicts. `hil-bench tune` chooses these.
#[derive(Debug, Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DamperTable {
    /// The time between its samples. Default support.period.
    period: Option<Time>,
    /// The damping ratio that it would add to the weakest mode on an ideal loop, from 0 to 10.
    /// Default 0.2.
    damping_ratio: Option<Ratio>,
    /// The stiffness that it adds against vibration, over the weakest mode's, from −0.9 to 10.
    /// Default 0.
    stiffness_ratio: Option<Ratio>,
    /// How fast its estimator follows the sensor, over the weakest mode's frequency, from 0.05 to
    /// 20. Default 1.5.
    bandwidth: Option<Ratio>,
    /// Motion below this share of the lowest natural frequency counts as a steady load, from 0.01
    /// to 5. Default 0.5.
    washout: Option<Ratio>,
}

/// A bank of filters, as `hil-bench tune` writes it. The force for a displacement is
/// s / (s + w) × Σ (low ω² + band ω s) / (s² + 2 ζ ω s + ω²).
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RobustTable {
    /// The time between its samples. Default support.period.
    period: Option<Time>,
    /// w. Slower motion counts as a steady load.
    washout: Frequency,
    /// ω of each resonator. There are at most 14 along all directions together.
    frequencies: Vec<Frequency>,
    /// ζ of the resonators, from 0.01 to 10.
    damping_ratio: Ratio,
    /// In N/m: low and band of each resonator along the first direction, then along any second.
    gains: Option<Vec<f64>>,
    /// In place of `gains`: those for each stretch of [plant.path]. The nearest to the tool hold,
    /// blended with the next where two stretches meet.
    #[serde(default)]
    along: Vec<StretchTable>,
}

/// The share of the way between two stretches' middles over which their gains are blended.
const BLEND: f64 = 0.3;

/// The robust law's gains around one position of the tool.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct StretchTable {
    /// The middle of the stretch.
    position: Length,
    /// As support.robust.gains.
    gains: Vec<f64>,
}

impl RobustTable {
    fn check(&self, directions: usize, position: f64) -> Checked<(FilterBank, Option<f64>)> {
        let resonators = count(
            "frequencies",
            self.frequencies.len(),
            1..=MAX_RESONATORS / directions,
        )?;
        let needed = 2 * resonators * directions;
        let stretches = self
            .along
            .iter()
            .enumerate()
            .map(|(index, stretch)| (format!("along.{index}.gains"), &stretch.gains));
        for (key, gains) in
            stretches.chain(self.gains.iter().map(|gains| ("gains".to_owned(), gains)))
        {
            require(
                gains.len() == needed && gains.iter().all(|gain| gain.is_finite()),
                &key,
                format_args!(
                    "needs {needed} finite numbers, two for each frequency along each direction, and has {}; run `hil-bench tune` again",
                    gains.len()
                ),
            )?;
        }
        require(
            self.gains.is_some() == self.along.is_empty(),
            "gains",
            "give either this or `along`",
        )?;
        let mut bank = FilterBank::default();
        bank.washout = positive("washout", self.washout)?;
        bank.damping_ratio = within("damping_ratio", self.damping_ratio, 0.01..=10.0)?;
        for frequency in &self.frequencies {
            bank.frequencies.push(positive("frequencies", *frequency)?);
        }
        bank.gains.extend(self.gains_at(position));
        Ok((bank, optional("period", self.period, period)?))
    }

    /// The gains with the tool at `position`, in m. Where two stretches meet, those of one turn
    /// gradually into those of the other: a step would change the forced vibration within a tooth.
    fn gains_at(&self, position: f64) -> Vec<f64> {
        let distance = |stretch: &StretchTable| (stretch.position.si() - position).abs();
        let mut stretches = Vec::from_iter(&self.along);
        stretches.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
        let (near, next) = match stretches[..] {
            [] => return self.gains.clone().unwrap_or_default(),
            [only] => return only.gains.clone(),
            [near, next, ..] => (near, next),
        };
        let spacing = (near.position.si() - next.position.si()).abs();
        let share = (0.5 - 0.5 * (distance(next) - distance(near)) / (BLEND * spacing)).max(0.0);
        let pairs = near.gains.iter().zip(&next.gains);
        Vec::from_iter(pairs.map(|(near, next)| near + share * (next - near)))
    }
}

/// One axis, or a list of them.
#[derive(Debug, Clone)]
struct Directions(Vec<Axis>);

impl<'de> Deserialize<'de> for Directions {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let names = match toml::Value::deserialize(deserializer)? {
            toml::Value::Array(names) => names,
            name => vec![name],
        };
        let axis = |name: toml::Value| match Choice::deserialize(name) {
            Ok(Choice(axis)) => Ok(axis),
            Err(error) => Err(D::Error::custom(error.message())),
        };
        names
            .into_iter()
            .map(axis)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

impl JsonSchema for Directions {
    fn schema_name() -> Cow<'static, str> {
        "Directions".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let axis = Choice::<Axis>::json_schema(generator);
        let list = json_schema!({
            "type": "array", "items": axis, "minItems": 1, "maxItems": MAX_DIRECTIONS
        });
        json_schema!({ "anyOf": [axis, list] })
    }
}

impl DamperTable {
    fn check(&self) -> Checked<(Damper, Option<f64>)> {
        let written = [
            self.damping_ratio,
            self.stiffness_ratio,
            self.bandwidth,
            self.washout,
        ];
        let mut values = Damper::default().values();
        for ((value, written), (key, least, most)) in
            values.iter_mut().zip(written).zip(Damper::RANGES)
        {
            *value = within(key, written.unwrap_or(Ratio(*value)), least..=most)?;
        }
        Ok((
            Damper::from_values(values),
            optional("period", self.period, period)?,
        ))
    }
}

impl SupportTable {
    pub fn enabled(&self) -> bool {
        self.enabled.unwrap_or(true)
    }

    /// The support with the paper's delay of one period, its law with the tool at `position` in m, and its second direction. The
    /// settings of the other laws are checked too, since a run may switch to them.
    pub fn check(
        &self,
        structure: &Structure,
        position: f64,
    ) -> Checked<(Support, Law, Option<Axis>)> {
        let directions = self
            .direction
            .as_ref()
            .map_or(&[Axis::X][..], |direction| &direction.0);
        require(
            matches!(directions, [_]) || matches!(directions, [one, other] if one != other),
            "direction",
            "name one axis, or two different ones as in [\"x\", \"y\"]",
        )?;
        let gain = optional("gain", self.gain, |key, gain| within(key, gain, -1e3..=1e3))?;
        let shared = optional("period", self.period, period)?;
        let predicting = |key: &str, table: Option<DamperTable>| {
            table
                .unwrap_or_default()
                .check()
                .map_err(|error| error.within(key))
        };
        let (damper, delayed) = (
            predicting("damper", self.damper)?,
            predicting("delayed", self.delayed)?,
        );
        let matrices = self
            .state_space
            .as_ref()
            .map(|state_space| state_space.check(directions.len()));
        let matrices = matrices
            .transpose()
            .map_err(|error| error.within("state_space"))?;
        let bank = self
            .robust
            .as_ref()
            .map(|table| table.check(directions.len(), position));
        let bank = bank
            .transpose()
            .map_err(|problem| problem.within("robust"))?;
        let (law, gain, own) = match self.law.unwrap_or_default().0 {
            LawName::Proportional => (Law::Proportional, present("gain", gain)?, None),
            LawName::Damper => (Law::Damper(damper.0), 1.0, damper.1),
            LawName::Delayed => (Law::Delayed(delayed.0), 1.0, delayed.1),
            LawName::Robust => {
                let missing = || {
                    Problem::new(
                        "law",
                        "this law needs [support.robust], which `hil-bench tune` writes",
                    )
                };
                let (bank, own) = bank.ok_or_else(missing)?;
                (Law::Robust(bank), 1.0, own)
            }
            LawName::StateSpace => {
                let (matrices, own) = matrices.ok_or_else(|| {
                    Problem::new(
                        "law",
                        "this law needs [support.state_space], with a, b, c and d or a file",
                    )
                })?;
                (Law::StateSpace(matrices), 1.0, own)
            }
        };
        let period = present("period", own.or(shared))?;
        for direction in directions {
            require(
                structure.moves_along(*direction),
                "direction",
                format_args!("no mode moves along {direction}; add one or turn the support"),
            )?;
        }
        let support = Support {
            force: signed("force", self.force.unwrap_or_default())?,
            direction: directions[0],
            sensor: self.sensor.unwrap_or_default().0,
            ..Support::new(gain, period)
        };
        Ok((support, law, directions.get(1).copied()))
    }
}
