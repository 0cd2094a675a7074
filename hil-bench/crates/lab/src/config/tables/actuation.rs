//! `[actuator]`, `[magnet]` and `[robot]`.

use controller::settings::Robot;
use schemars::JsonSchema;
use serde::Deserialize;
use sim_core::Bounded;
use sim_core::actuator::{Actuator, ProofMass};
use sim_core::magnet::{Coils, MAX_CALIBRATION_POINTS, Magnet, Pull};
use sim_core::path::Filter;
use sim_core::structure::Structure;
use units::{
    Current, Force, Frequency, JouleIntegral, Length, MagnetConstant, Mass, Ratio, Time, Velocity,
};

use super::choice::Choice;
use super::signal_path::{FilterTable, SectionTable, followed_by};
use crate::config::Problem;
use crate::config::check::{
    Checked, above, not_negative, optional, positive, require, unused, within,
};

/// The model of the actuator. The default is ideal.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ActuatorTable {
    /// Newtons delivered per newton commanded. Default 1.
    gain: Option<Ratio>,
    /// The time constant of the force, or of a magnet's current. Default 0.
    lag: Option<Time>,
    /// The largest force it can deliver along an axis. Default none.
    saturation: Option<Force>,
    /// The pure delay, which need not be a whole number of samples.
    delay: Option<Time>,
    /// Where the amplifier's Butterworth low-pass has fallen by 3 dB.
    bandwidth: Option<Frequency>,
    /// The order of that low-pass, from 1 to 8. Default 1.
    order: Option<u32>,
    /// The corner f of the eddy currents' roll-off, 1 / (1 + √(s / 2πf)).
    eddy_frequency: Option<Frequency>,
    /// Further factors, as `calibrate` writes them.
    section: Option<Vec<SectionTable>>,
    /// What differs along x.
    x: Option<FilterTable>,
    /// What differs along y.
    y: Option<FilterTable>,
    /// What differs along z.
    z: Option<FilterTable>,
    proof_mass: Option<ProofMassTable>,
}

/// A mass on a spring that rides on the part, and that the actuator pushes against.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ProofMassTable {
    /// The moving mass.
    mass: Option<Mass>,
    /// Its natural frequency on a rigid base.
    frequency: Option<Frequency>,
    /// Its damping ratio there.
    damping_ratio: Option<Ratio>,
    /// How far it may move either way from rest.
    stroke: Option<Length>,
}

impl ProofMassTable {
    /// A key that is left out is that of `usual`.
    pub fn check(&self, usual: Option<ProofMass>) -> Checked<ProofMass> {
        let missing = |key| {
            Problem::new(
                key,
                "is missing; a proof mass needs mass, frequency, damping_ratio and stroke",
            )
        };
        let mass = self.mass.or(usual.map(|usual| Mass(usual.mass)));
        let frequency = self
            .frequency
            .or(usual.map(|usual| Frequency(usual.frequency)));
        let damping_ratio = self
            .damping_ratio
            .or(usual.map(|usual| Ratio(usual.damping_ratio)));
        let stroke = self.stroke.or(usual.map(|usual| Length(usual.stroke)));
        Ok(ProofMass::new(
            within("mass", mass.ok_or_else(|| missing("mass"))?, 1e-4..=1e4)?,
            within(
                "frequency",
                frequency.ok_or_else(|| missing("frequency"))?,
                0.1..=1e3,
            )?,
            above(
                "damping_ratio",
                damping_ratio.ok_or_else(|| missing("damping_ratio"))?,
                0.0,
                5.0,
            )?,
            positive("stroke", stroke.ok_or_else(|| missing("stroke"))?)?,
        ))
    }
}

impl ActuatorTable {
    pub fn proof_mass(&self) -> Checked<Option<ProofMass>> {
        let checked = self.proof_mass.as_ref().map(|table| table.check(None));
        checked
            .transpose()
            .map_err(|problem| problem.within("proof_mass"))
    }

    /// The filter along each axis.
    pub fn filters(&self) -> Checked<[Filter; 3]> {
        let common = FilterTable {
            delay: self.delay,
            bandwidth: self.bandwidth,
            order: self.order,
            eddy_frequency: self.eddy_frequency,
            section: self.section.clone(),
        };
        let filters = common.filters([&self.x, &self.y, &self.z], 1)?;
        self.proof_mass()?.map_or(Ok(filters), |proof_mass| {
            followed_by(filters, proof_mass.section())
        })
    }

    pub fn check(&self) -> Checked<Actuator> {
        Ok(Actuator {
            gain: positive("gain", self.gain.unwrap_or(Ratio(1.0)))?,
            lag: within("lag", self.lag.unwrap_or_default(), 0.0..=10.0)?,
            saturation: optional("saturation", self.saturation, positive)?,
        })
    }
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Arrangement {
    Single,
    Opposed,
}

/// An electromagnet on each axis. The outputs are then coil currents.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MagnetTable {
    /// One coil that only pulls, or an opposed pair.
    coils: Choice<Arrangement>,
    /// Opposed: the current in each coil at zero force. Default 0.
    bias: Option<Current>,
    /// The air gap at rest.
    gap: Length,
    /// C in F = C i² / gap², for one coil.
    constant: Option<MagnetConstant>,
    /// In place of the constant: up to 32 rising [current, force] pairs, measured at the gap.
    calibration: Option<Vec<(Current, Force)>>,
    /// The largest current that the amplifier gives.
    max_current: Current,
    /// The current that a coil stands for ever.
    rated_current: Current,
    /// The most that the integral of i² − rated² over time may reach.
    i2t: JouleIntegral,
}

impl MagnetTable {
    pub fn check(&self) -> Checked<Magnet> {
        let max_current = positive("max_current", self.max_current)?;
        let rated_current = positive("rated_current", self.rated_current)?;
        let bias = not_negative("bias", self.bias.unwrap_or_default())?;
        let coils = match self.coils.0 {
            Arrangement::Single => {
                unused(
                    &[("bias", self.bias.is_some())],
                    "a single coil has no bias",
                )?;
                Coils::Single
            }
            Arrangement::Opposed => Coils::Opposed { bias },
        };
        require(
            bias < max_current.min(rated_current),
            "bias",
            "must be below max_current and rated_current",
        )?;
        let pull = match (self.constant, &self.calibration) {
            (Some(constant), None) => Pull::Formula(positive("constant", constant)?),
            (None, Some(points)) => calibration(points, max_current)?,
            _ => {
                return Err(Problem::new(
                    "constant",
                    "give either `constant` or `calibration`",
                ));
            }
        };
        let (gap, i2t) = (positive("gap", self.gap)?, positive("i2t", self.i2t)?);
        Ok(Magnet {
            coils,
            pull,
            gap,
            max_current,
            rated_current,
            i2t,
        })
    }
}

fn calibration(points: &[(Current, Force)], max_current: f64) -> Checked<Pull> {
    let mut table = Bounded::default();
    let mut last = [0.0; 2];
    for (index, &(current, force)) in points.iter().enumerate() {
        let key = &format!("calibration.{index}");
        let point = [not_negative(key, current)?, not_negative(key, force)?];
        if index == 0 && point == last {
            continue;
        }
        require(
            point[0] > last[0] && point[1] > last[1],
            key,
            "current and force must both rise from point to point",
        )?;
        let full = table.try_push(point).is_some();
        require(
            !full,
            key,
            format_args!("a calibration has at most {MAX_CALIBRATION_POINTS} points"),
        )?;
        last = point;
    }
    require(
        last[0] >= max_current,
        "calibration",
        "must reach max_current; add a point or lower max_current",
    )?;
    Ok(Pull::Table(table))
}

/// An end-effector on two CiA 402 drives, which executes the support.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RobotTable {
    /// The speed of approach and retraction. Default 5 mm/s.
    approach_speed: Option<Velocity>,
    /// How far it may travel to find the workpiece. Default 5 mm.
    max_travel: Option<Length>,
    /// The force that counts as contact. Default 2 N.
    contact_force: Option<Force>,
    /// The time from contact to the desired force, and back. Default 100 ms.
    ramp_time: Option<Time>,
    /// How far it may part from the workpiece before contact counts as lost. Default 0.3 mm.
    contact_tolerance: Option<Length>,
    /// How far the second axis may follow the tool. Default 500 mm.
    feed_travel: Option<Length>,
    /// The speed that it must stay below, even if the workpiece is gone. Default 250 mm/s.
    max_speed: Option<Velocity>,
    /// Whether a force sensor at its tip finds the contact and corrects the force. Default false.
    force_sensor: Option<bool>,
    /// How fast it corrects. Default: a twentieth of the lowest natural frequency, up to 5 Hz.
    force_bandwidth: Option<Frequency>,
    /// The travel for a count of the machine's feed scale, if the second axis is to follow that and
    /// not the nominal feed. Negative if the scale counts down.
    feed_resolution: Option<Length>,
}

impl RobotTable {
    /// The bandwidth of the force loop in Hz, if there is one, for a `model` of the workpiece.
    pub fn force_loop(&self, model: &Structure) -> Checked<Option<f64>> {
        let (is_there, written) = (self.force_sensor == Some(true), self.force_bandwidth);
        let message =
            "is that of the loop on a force sensor; add force_sensor = true, or remove it";
        require(
            written.is_none() || self.force_sensor.is_some(),
            "force_bandwidth",
            message,
        )?;
        let usual = (model.frequency_range().0 / 20.0).min(5.0);
        Ok(is_there.then(|| written.map_or(usual, Frequency::si)))
    }

    /// In m, if it is set.
    pub fn feed_resolution(&self) -> Option<f64> {
        self.feed_resolution.map(Length::si)
    }

    /// In m/s, if it is set.
    pub fn max_speed(&self) -> Checked<Option<f64>> {
        self.max_speed
            .map(|it| positive("max_speed", it))
            .transpose()
    }

    pub fn check(&self) -> Checked<Robot> {
        let default = Robot::default();
        let length =
            |key, value: Option<Length>, default| positive(key, value.unwrap_or(Length(default)));
        Ok(Robot {
            approach_speed: positive(
                "approach_speed",
                self.approach_speed
                    .unwrap_or(Velocity(default.approach_speed)),
            )?,
            max_travel: length("max_travel", self.max_travel, default.max_travel)?,
            contact_force: positive(
                "contact_force",
                self.contact_force.unwrap_or(Force(default.contact_force)),
            )?,
            ramp_time: positive(
                "ramp_time",
                self.ramp_time.unwrap_or(Time(default.ramp_time)),
            )?,
            contact_tolerance: length(
                "contact_tolerance",
                self.contact_tolerance,
                default.contact_tolerance,
            )?,
            feed_travel: length("feed_travel", self.feed_travel, default.feed_travel)?,
        })
    }
}
