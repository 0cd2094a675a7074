//! The study file.

use std::f64::consts::FRAC_PI_2;

use serde::{Deserialize, Serialize};
use sim_core::face_milling::deflection::{self as model, FaceMill, Machine, Material, Measurement};
use units::{
    Angle, AngularCompliance, Compliance, Force, Length, Pressure, Quantity, Range, Ratio, Torque,
};

use crate::config::check::{
    Checked, above, count, not_negative, optional, positive, require, signed, within,
};
use crate::config::{Document, Problem};
use crate::error::Result;

/// The widest wear land that is considered, in m.
const MAX_WEAR: f64 = 0.01;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    note: Option<String>,
    tolerance: Option<Length>,
    machine: MachineTable,
    cut: CutTable,
    material: MaterialTable,
    #[serde(default)]
    measurement: Vec<MeasurementTable>,
    #[serde(default)]
    sweep: SweepTable,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MachineTable {
    axial_compliance: Option<Compliance>,
    angular_compliance: Option<AngularCompliance>,
    reference_overhang: Option<Length>,
    #[serde(default)]
    axial_test: Vec<AxialTest>,
    #[serde(default)]
    tilt_test: Vec<TiltTest>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AxialTest {
    force: Force,
    displacement: Length,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TiltTest {
    moment: Torque,
    first: Length,
    second: Length,
    spacing: Length,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CutTable {
    diameter: Length,
    teeth: usize,
    overhang: Length,
    lead_angle: Angle,
    width: Length,
    depth: Length,
    feed_per_tooth: Length,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MaterialTable {
    stress: Option<Pressure>,
    friction: Ratio,
    action_angle: Angle,
    shear_angle: Angle,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MeasurementTable {
    wear: Length,
    deflection: Option<Length>,
    increase: Option<Length>,
    depth: Option<Length>,
    feed_per_tooth: Option<Length>,
    lead_angle: Option<Angle>,
    overhang: Option<Length>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
struct SweepTable {
    wear: Option<Range<Length>>,
    depth: Vec<Length>,
    feed_per_tooth: Vec<Length>,
    lead_angle: Vec<Angle>,
    overhang: Vec<Length>,
}

/// A setting of the cut that a study can vary.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Factor {
    Depth,
    Feed,
    LeadAngle,
    Overhang,
}

impl Factor {
    pub const ALL: [Self; 4] = [Self::Depth, Self::Feed, Self::LeadAngle, Self::Overhang];

    pub fn key(self) -> &'static str {
        ["depth", "feed_per_tooth", "lead_angle", "overhang"][self as usize]
    }

    pub fn label(self) -> String {
        self.key().replace('_', " ")
    }

    /// Its value in `mill`, with a unit.
    pub fn shown(self, mut mill: FaceMill) -> String {
        match self {
            Self::LeadAngle => Angle(mill.lead_angle).to_string(),
            _ => format!("{} mm", units::significant(*self.of(&mut mill) * 1e3, 4)),
        }
    }

    fn of(self, mill: &mut FaceMill) -> &mut f64 {
        match self {
            Self::Depth => &mut mill.depth,
            Self::Feed => &mut mill.feed_per_tooth,
            Self::LeadAngle => &mut mill.lead_angle,
            Self::Overhang => &mut mill.overhang,
        }
    }

    /// `mill` with this setting checked and changed, if there is a `value`.
    fn set(self, mut mill: FaceMill, value: Option<impl Quantity>) -> Checked<FaceMill> {
        if let Some(value) = value {
            *self.of(&mut mill) = match self {
                Self::LeadAngle => within(self.key(), value, 5_f64.to_radians()..=FRAC_PI_2)?,
                Self::Overhang => above(self.key(), value, 0.0, 10.0)?,
                _ => above(self.key(), value, 0.0, mill.diameter / 2.0)?,
            };
        }
        Ok(mill)
    }
}

/// A constant that was stated, fitted, or both. A stated value is the one that is used.
#[derive(Debug, Clone, Copy, Serialize)]
pub(super) struct Constant {
    pub used: f64,
    pub stated: bool,
    pub fitted: Option<f64>,
}

impl Constant {
    fn new(
        key: &str,
        stated: Option<f64>,
        list: &str,
        rows: usize,
        fitted: Option<f64>,
    ) -> Checked<Self> {
        let usable = rows == 0 || fitted.is_some_and(|fitted| fitted > 0.0);
        let advice = match list {
            "measurement" => {
                "no positive stress gives these; a deflection is positive away from the \
                work, so a cutter that digs in has a negative one"
            }
            _ => "these give no positive compliance; check the signs, and that a load is not zero",
        };
        require(usable, list, advice)?;
        let used = stated.or(fitted);
        let used = used.ok_or_else(|| {
            Problem::new(key, format_args!("give this, or a `{list}` to fit it to"))
        })?;
        Ok(Self {
            used,
            stated: stated.is_some(),
            fitted,
        })
    }
}

/// A checked study.
#[derive(Debug, Clone)]
pub struct Study {
    pub(super) note: Option<String>,
    pub(super) tolerance: Option<f64>,
    pub(super) mill: FaceMill,
    pub(super) axial: Constant,
    pub(super) angular: Constant,
    pub(super) stress: Constant,
    pub(super) measurements: Vec<Measurement>,
    pub(super) wears: Vec<f64>,
    pub(super) variations: Vec<(Factor, FaceMill)>,
}

impl Study {
    /// Checks a study file, and fits what it leaves open.
    pub fn read(document: &Document) -> Result<Self> {
        document
            .parse::<File>()?
            .check()
            .map_err(|problem| document.locate(problem))
    }
}

impl File {
    fn check(self) -> Checked<Study> {
        let (machine, axial, angular) = self
            .machine
            .check()
            .map_err(|error| error.within("machine"))?;
        let material = self
            .material
            .check()
            .map_err(|error| error.within("material"))?;
        let mut mill = self
            .cut
            .check(machine, material)
            .map_err(|error| error.within("cut"))?;

        let measurements = self.measurement.iter().enumerate().map(|(index, row)| {
            row.check(mill)
                .map_err(|error| error.within(format_args!("measurement.{index}")))
        });
        let measurements = measurements.collect::<Checked<Vec<_>>>()?;
        let stated = optional("material.stress", self.material.stress, positive)?;
        let fitted = model::calibrate_stress(&measurements);
        let stress = Constant::new(
            "material.stress",
            stated,
            "measurement",
            measurements.len(),
            fitted,
        )?;
        mill.material.stress = stress.used;

        let (wears, variations) = self
            .sweep
            .check(mill)
            .map_err(|error| error.within("sweep"))?;
        Ok(Study {
            note: self.note,
            tolerance: optional("tolerance", self.tolerance, positive)?,
            mill,
            axial,
            angular,
            stress,
            measurements,
            wears,
            variations,
        })
    }
}

impl MachineTable {
    fn check(&self) -> Checked<(Machine, Constant, Constant)> {
        let pushes = self
            .axial_test
            .iter()
            .map(|it| (it.force.si(), it.displacement.si()));
        let stated = optional("axial_compliance", self.axial_compliance, not_negative)?;
        let axial = Constant::new(
            "axial_compliance",
            stated,
            "axial_test",
            pushes.len(),
            model::compliance(pushes),
        )?;

        let mut tilts = Vec::new();
        for (index, test) in self.tilt_test.iter().enumerate() {
            let spacing = positive(&format!("tilt_test.{index}.spacing"), test.spacing)?;
            tilts.push((
                test.moment.si(),
                model::tilt(test.first.si(), test.second.si(), spacing),
            ));
        }
        let stated = optional("angular_compliance", self.angular_compliance, not_negative)?;
        let angular = Constant::new(
            "angular_compliance",
            stated,
            "tilt_test",
            tilts.len(),
            model::compliance(tilts),
        )?;
        let machine = Machine {
            axial_compliance: axial.used,
            angular_compliance: angular.used,
            reference_overhang: optional("reference_overhang", self.reference_overhang, positive)?,
        };
        Ok((machine, axial, angular))
    }
}

impl MaterialTable {
    /// The stress is left for calibration.
    fn check(&self) -> Checked<Material> {
        Ok(Material {
            stress: 0.0,
            friction: within("friction", self.friction, 0.0..=2.0)?,
            action_angle: within(
                "action_angle",
                self.action_angle,
                -FRAC_PI_2 / 2.0..=FRAC_PI_2,
            )?,
            shear_angle: within(
                "shear_angle",
                self.shear_angle,
                1_f64.to_radians()..=FRAC_PI_2,
            )?,
        })
    }
}

impl CutTable {
    fn check(&self, machine: Machine, material: Material) -> Checked<FaceMill> {
        let diameter = above("diameter", self.diameter, 0.0, 10.0)?;
        let mill = FaceMill {
            machine,
            material,
            diameter,
            teeth: count("teeth", self.teeth, 1..=200)?,
            width: above("width", self.width, 0.0, diameter)?,
            overhang: 0.0,
            lead_angle: 0.0,
            depth: 0.0,
            feed_per_tooth: 0.0,
        };
        let lengths = [self.depth, self.feed_per_tooth, self.overhang].map(Some);
        varied(mill, lengths, Some(self.lead_angle))
    }
}

fn varied(
    mill: FaceMill,
    [depth, feed, overhang]: [Option<Length>; 3],
    lead: Option<Angle>,
) -> Checked<FaceMill> {
    let mill = Factor::Feed.set(Factor::Depth.set(mill, depth)?, feed)?;
    Factor::LeadAngle.set(Factor::Overhang.set(mill, overhang)?, lead)
}

impl MeasurementTable {
    fn check(&self, mill: FaceMill) -> Checked<Measurement> {
        let deflection = match (self.deflection, self.increase) {
            (Some(total), None) => signed("deflection", total)?,
            (None, Some(increase)) => {
                require(
                    self.wear.si() != 0.0,
                    "wear",
                    "an increase over a sharp tool needs some wear",
                )?;
                signed("increase", increase)?
            }
            _ => {
                return Err(Problem::new(
                    "",
                    "give either `deflection` or its `increase` over a sharp tool",
                ));
            }
        };
        Ok(Measurement {
            mill: varied(
                mill,
                [self.depth, self.feed_per_tooth, self.overhang],
                self.lead_angle,
            )?,
            wear: within("wear", self.wear, 0.0..=MAX_WEAR)?,
            from_sharp: self.increase.is_some(),
            deflection,
        })
    }
}

type Variations = Vec<(Factor, FaceMill)>;

impl SweepTable {
    fn check(&self, mill: FaceMill) -> Checked<(Vec<f64>, Variations)> {
        let wear = self.wear.unwrap_or(Range {
            from: Length(0.0),
            to: Length(1e-3),
            count: 11,
        });
        within("wear", wear.from, 0.0..=MAX_WEAR)?;
        within("wear", wear.to, 0.0..=MAX_WEAR)?;
        require(wear.count <= 201, "wear", "at most 201 values")?;
        fn list(factor: Factor, mill: FaceMill, values: &[impl Quantity]) -> Checked<Variations> {
            require(values.len() <= 20, factor.key(), "at most 20 values")?;
            values
                .iter()
                .map(|value| Ok((factor, factor.set(mill, Some(*value))?)))
                .collect()
        }
        let variations = [
            list(Factor::Depth, mill, &self.depth)?,
            list(Factor::Feed, mill, &self.feed_per_tooth)?,
            list(Factor::LeadAngle, mill, &self.lead_angle)?,
            list(Factor::Overhang, mill, &self.overhang)?,
        ];
        Ok((wear.si(), variations.concat()))
    }
}
