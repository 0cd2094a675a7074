//! `[cut]`.
//!
//! One flat table serves all models. A tagged enum would be shorter, but serde then loses the key
//! of a wrong value.

use std::f64::consts::{FRAC_PI_2, TAU};

use controller::settings::OnChatter;
use schemars::JsonSchema;
use serde::Deserialize;
use sim_core::cutting::{
    ChipLaw, Cut, EdgeForce, Interrupted, MAX_TEETH, Milling, MillingDirection, Process,
    ProcessDamping,
};
use sim_core::structure::Structure;
use sim_core::{Axis, Bounded};
use units::{Angle, Force, Length, Pressure, Ratio, Speed, Stiffness};

use super::choice::Choice;
use super::cut_laws::{FittedTable, PowerLawTable, WearTable};
use crate::config::Problem;
use crate::config::check::{
    Checked, above, count, optional, positive, present, require, signed, unused, within,
};

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Model {
    Interrupted,
    Milling,
    PowerLaw,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Direction {
    X,
    Y,
    Z,
    Up,
    Down,
    #[serde(alias = "centered")]
    Centred,
}

/// The cut.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CutTable {
    /// The force model.
    model: Choice<Model>,
    /// Whether the tool is cutting. Default true.
    enabled: Option<bool>,
    /// True (the default): the actuator makes the cutting force. False: the cut is real.
    emulate: Option<bool>,
    /// Whether the cut stops (the default) or continues when growing vibration nears a limit.
    on_chatter: Option<Choice<OnChatter>>,
    /// The number of teeth, from 1 to 32.
    teeth: usize,
    /// The spindle speed.
    speed: Speed,
    /// The axial depth of cut.
    depth: Length,
    /// Interrupted: x (the default), y or z. Milling and power-law: up, down or centred.
    direction: Option<Choice<Direction>>,
    /// Whether a tooth can leave the work. Default false for interrupted, and otherwise true.
    loss_of_contact: Option<bool>,
    /// A caution that every command repeats, such as a doubt about the coefficients.
    warning: Option<String>,
    /// C of the process damping, a force C a v / V against the velocity v into the work at a
    /// cutting speed V. It needs `diameter`. Default: none.
    process_damping: Option<Stiffness>,

    /// Interrupted: the part of each tooth period spent cutting.
    contact_ratio: Option<Ratio>,
    /// Interrupted: the cutting coefficient K.
    coefficient: Option<Pressure>,
    /// Interrupted: the force F0 with no vibration. Default 0.
    steady_force: Option<Force>,

    /// The width of cut over the diameter.
    radial_immersion: Option<Ratio>,
    /// The mean feed per tooth.
    feed_per_tooth: Option<Length>,
    /// The cutter's diameter, or in turning the part's. A helix, a power law and process damping
    /// need it.
    diameter: Option<Length>,
    /// The helix angle, from 0 (the default) to 80 deg.
    helix: Option<Angle>,
    /// The angle between the edge and the feed, from 5 to 90 deg (the default).
    lead_angle: Option<Angle>,
    /// The angle from each tooth to the next, adding up to a turn. Default: equal.
    pitch: Option<Vec<Angle>>,
    /// How far each tooth stands out radially. Default: none.
    runout: Option<Vec<Length>>,
    /// The tangential force per length of edge, whatever the chip. Default 0.
    tangential_edge_coefficient: Option<Stiffness>,
    /// The radial force per length of edge, whatever the chip. Default 0.
    radial_edge_coefficient: Option<Stiffness>,
    /// The axial force per length of edge, whatever the chip. Default 0.
    axial_edge_coefficient: Option<Stiffness>,
    wear: Option<WearTable>,

    /// Milling: the tangential force per area of chip.
    tangential_coefficient: Option<Pressure>,
    /// Milling: the radial force per area of chip.
    radial_coefficient: Option<Pressure>,
    /// Milling: the axial force per area of chip. Default 0.
    axial_coefficient: Option<Pressure>,

    /// Power-law: the tangential force.
    tangential: Option<PowerLawTable>,
    /// Power-law: the radial force.
    radial: Option<PowerLawTable>,
    fitted: Option<FittedTable>,
}

/// The names of these keys of a table, each with whether it is set.
macro_rules! keys {
    ($table:ident: $($key:ident),*) => { &[$((stringify!($key), $table.$key.is_some())),*] };
}

impl CutTable {
    pub fn enabled(&self) -> bool {
        self.enabled.unwrap_or(true)
    }

    pub fn emulate(&self) -> bool {
        self.emulate.unwrap_or(true)
    }

    pub fn on_chatter(&self) -> OnChatter {
        self.on_chatter.unwrap_or_default().0
    }

    pub fn check(&self, structure: &Structure) -> Checked<Cut> {
        self.check_model()?;
        Ok(Cut {
            teeth: count("teeth", self.teeth, 1..=MAX_TEETH)?,
            speed: within(
                "speed",
                self.speed,
                Speed::from_rpm(0.1).0..=Speed::from_rpm(5e6).0,
            )?,
            depth: within("depth", self.depth, 0.0..=1e3)?,
            process: match self.model.0 {
                Model::Interrupted => Process::Interrupted(self.interrupted(structure)?),
                Model::Milling => Process::Milling(self.milling(self.linear_law()?)?),
                Model::PowerLaw => Process::Milling(self.milling(self.power_law()?)?),
            },
        })
    }

    pub fn process_damping(&self) -> Checked<Option<ProcessDamping>> {
        let diameter = optional("diameter", self.diameter, positive)?;
        let Some(coefficient) = self.process_damping else {
            return Ok(None);
        };
        let coefficient = within("process_damping", coefficient, 0.0..=1e9)?;
        let missing = || Problem::new("process_damping", "needs `diameter`, for the cutting speed");
        Ok(Some(ProcessDamping::new(
            coefficient,
            diameter.ok_or_else(missing)?,
        ))
        .filter(|_| coefficient > 0.0))
    }

    pub fn warnings(&self, cut: &Cut) -> Checked<Vec<Problem>> {
        let mut warnings = Vec::from_iter(self.warning.iter().map(|text| Problem::new("", text)));
        if let (Some(fitted), Process::Milling(milling)) = (&self.fitted, &cut.process) {
            let cutting_speed = cut.speed * milling.diameter.unwrap_or_default() / 2.0;
            warnings.extend(fitted.warnings(cut.depth, milling.feed_per_tooth, cutting_speed)?);
        }
        Ok(warnings)
    }

    /// Refuses the keys of other models.
    fn check_model(&self) -> Checked<()> {
        let only = |models: &[Model], names: &str, keys: &[(&str, bool)]| {
            if models.contains(&self.model.0) {
                return Ok(());
            }
            unused(keys, format_args!("only model = {names} has this key"))
        };
        only(
            &[Model::Interrupted],
            "\"interrupted\"",
            keys!(self: contact_ratio, coefficient, steady_force),
        )?;
        only(
            &[Model::Milling],
            "\"milling\"",
            keys!(self: tangential_coefficient, radial_coefficient, axial_coefficient),
        )?;
        only(
            &[Model::PowerLaw],
            "\"power-law\"",
            keys!(self: tangential, radial, fitted),
        )?;
        only(
            &[Model::Milling, Model::PowerLaw],
            "\"milling\" or \"power-law\"",
            keys!(self: radial_immersion, feed_per_tooth, helix, lead_angle, pitch,
                runout, tangential_edge_coefficient, radial_edge_coefficient,
                axial_edge_coefficient, wear),
        )
    }

    fn interrupted(&self, structure: &Structure) -> Checked<Interrupted> {
        let direction = match self.direction.map(|Choice(direction)| direction) {
            None | Some(Direction::X) => Axis::X,
            Some(Direction::Y) => Axis::Y,
            Some(Direction::Z) => Axis::Z,
            Some(_) => {
                return Err(Problem::new(
                    "direction",
                    "an interrupted cut acts along \"x\", \"y\" or \"z\"",
                ));
            }
        };
        require(
            structure.moves_along(direction),
            "direction",
            format_args!("no mode moves along {direction}; add one or turn the cut"),
        )?;
        let steady_force = signed("steady_force", self.steady_force.unwrap_or_default())?;
        let loss_of_contact = self.loss_of_contact.unwrap_or(false);
        require(
            !loss_of_contact || steady_force > 0.0,
            "loss_of_contact",
            "needs a positive steady_force, which sets the thickness of the chip",
        )?;
        Ok(Interrupted {
            contact_ratio: above(
                "contact_ratio",
                present("contact_ratio", self.contact_ratio)?,
                0.0,
                1.0,
            )?,
            coefficient: positive("coefficient", present("coefficient", self.coefficient)?)?,
            steady_force,
            direction,
            loss_of_contact,
        })
    }

    fn linear_law(&self) -> Checked<ChipLaw> {
        let tangential = present("tangential_coefficient", self.tangential_coefficient)?;
        Ok(ChipLaw::Linear(EdgeForce {
            tangential: positive("tangential_coefficient", tangential)?,
            // A sharp tool with a large rake is pulled into the work.
            normal: signed(
                "radial_coefficient",
                present("radial_coefficient", self.radial_coefficient)?,
            )?,
            axial: signed(
                "axial_coefficient",
                self.axial_coefficient.unwrap_or_default(),
            )?,
        }))
    }

    fn power_law(&self) -> Checked<ChipLaw> {
        require(
            self.diameter.is_some(),
            "diameter",
            "a power law needs it, for the cutting speed",
        )?;
        let law = |key, table: &Option<PowerLawTable>| {
            present(key, table.as_ref())?
                .check()
                .map_err(|problem| problem.within(key))
        };
        Ok(ChipLaw::Power {
            tangential: law("tangential", &self.tangential)?,
            radial: law("radial", &self.radial)?,
        })
    }

    fn milling(&self, law: ChipLaw) -> Checked<Milling> {
        let direction = match self.direction.map(|Choice(direction)| direction) {
            Some(Direction::Up) => MillingDirection::Up,
            Some(Direction::Down) => MillingDirection::Down,
            Some(Direction::Centred) => MillingDirection::Centred,
            _ => {
                return Err(Problem::new(
                    "direction",
                    "milling needs \"up\", \"down\" or \"centred\"",
                ));
            }
        };
        let immersion = above(
            "radial_immersion",
            present("radial_immersion", self.radial_immersion)?,
            0.0,
            1.0,
        )?;
        let feed = positive(
            "feed_per_tooth",
            present("feed_per_tooth", self.feed_per_tooth)?,
        )?;
        let helix = within(
            "helix",
            self.helix.unwrap_or_default(),
            0.0..=80f64.to_radians(),
        )?;
        require(
            helix == 0.0 || self.diameter.is_some(),
            "helix",
            "a helix needs the cutter's `diameter`",
        )?;
        let lead_angle = self.lead_angle.unwrap_or(Angle(FRAC_PI_2));
        let edge = |key, value: Option<Stiffness>| signed(key, value.unwrap_or_default());
        let wear = self.wear.as_ref().map(WearTable::check).transpose();
        let milling = Milling {
            edge: EdgeForce {
                tangential: edge(
                    "tangential_edge_coefficient",
                    self.tangential_edge_coefficient,
                )?,
                normal: edge("radial_edge_coefficient", self.radial_edge_coefficient)?,
                axial: edge("axial_edge_coefficient", self.axial_edge_coefficient)?,
            },
            diameter: optional("diameter", self.diameter, positive)?,
            helix,
            lead_angle: within("lead_angle", lead_angle, 5f64.to_radians()..=FRAC_PI_2)?,
            pitch: self.pitch()?,
            runout: self.per_tooth("runout", self.runout.as_deref(), signed)?,
            wear: wear.map_err(|problem| problem.within("wear"))?,
            loss_of_contact: self.loss_of_contact.unwrap_or(true),
            ..Milling::new(direction, immersion, feed, law)
        };
        require(
            milling.helix_lag() * self.depth.si() <= 100.0 * TAU,
            "depth",
            "the helix would wind more than 100 times within this depth; check depth and diameter",
        )?;
        Ok(milling)
    }

    fn pitch(&self) -> Checked<Bounded<f64, MAX_TEETH>> {
        let pitch = self.per_tooth("pitch", self.pitch.as_deref(), positive)?;
        let sum: f64 = pitch.iter().sum();
        // Angles such as 360/7 can only be written rounded.
        let closes = pitch.is_empty() || (sum - TAU).abs() <= 0.05f64.to_radians();
        require(
            closes,
            "pitch",
            format_args!("must add up to 360 deg, but adds up to {}", Angle(sum)),
        )?;
        Ok(pitch.iter().map(|angle| angle * (TAU / sum)).collect())
    }

    fn per_tooth<Q: Copy>(
        &self,
        key: &str,
        values: Option<&[Q]>,
        check: impl Fn(&str, Q) -> Checked<f64>,
    ) -> Checked<Bounded<f64, MAX_TEETH>> {
        let values = values.unwrap_or_default();
        require(
            values.is_empty() || values.len() == self.teeth,
            key,
            format_args!(
                "needs one value for each of the {} teeth, but has {}",
                self.teeth,
                values.len()
            ),
        )?;
        values.iter().map(|&value| check(key, value)).collect()
    }
}
