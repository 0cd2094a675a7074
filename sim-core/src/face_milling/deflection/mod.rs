//! How far a face mill is pushed off its depth as its flanks wear, after Pimenov et al. (2017).
//!
//! A deflection is positive away from the work: it leaves stock on the part. The axial force
//! lifts the cutter, while the feed force swings it back and so dips its front.

#[cfg(test)]
mod tests;

use std::f64::consts::{FRAC_PI_2, TAU};

use crate::cutting::{ChipLaw, EdgeForce, FlankWear, Milling, MillingDirection};
use crate::{Axis, Vec3};

/// The compliance of the machine, tool and fixture together.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Machine {
    /// Cz, along the spindle, in m/N.
    pub axial_compliance: f64,
    /// ξ, the spindle's tilt under a moment, in rad/(N m).
    pub angular_compliance: f64,
    /// The overhang at which ξ holds, in m, if ξ is to grow in proportion to the overhang.
    pub reference_overhang: Option<f64>,
}

/// The work material against the tool.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Material {
    /// The stress intensity σ, in Pa.
    pub stress: f64,
    /// The coefficient of friction f on the flank.
    pub friction: f64,
    /// β, from the cutting speed to the chip force, in rad.
    pub action_angle: f64,
    /// The shear angle β1, in rad.
    pub shear_angle: f64,
}

/// A face mill, centred on the work.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct FaceMill {
    /// The machine.
    pub machine: Machine,
    /// The material.
    pub material: Material,
    /// D, in m.
    pub diameter: f64,
    /// The number of teeth. At least 1.
    pub teeth: usize,
    /// lo, from the spindle's pivot to the teeth, in m.
    pub overhang: f64,
    /// κ, in rad.
    pub lead_angle: f64,
    /// The width of cut, in m. At most the diameter.
    pub width: f64,
    /// The depth of cut t, in m.
    pub depth: f64,
    /// fz, in m.
    pub feed_per_tooth: f64,
}

/// The forces on the cutter at one instant, and the deflection of its front.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Deflection {
    /// Px, against the feed, in N.
    pub feed_force: f64,
    /// Pz, away from the work, in N.
    pub axial_force: f64,
    /// `Cz Pz` (eq. 4), in m.
    pub axial: f64,
    /// `R (Pz R − Px lo) ξ` (eq. 5), in m.
    pub angular: f64,
}

impl Deflection {
    /// The sum of both parts, in m.
    pub fn total(&self) -> f64 {
        self.axial + self.angular
    }
}

impl FaceMill {
    /// The deflection at a flank `wear` in m, as a tooth crosses the middle of the path and so
    /// forms the surface there. Every tooth in the cut at that instant adds its force.
    pub fn deflection(&self, wear: f64) -> Deflection {
        self.deflection_at(wear, FRAC_PI_2)
    }

    /// The least and the greatest total deflection while the cutter turns, in m.
    pub fn extremes(&self, wear: f64) -> [f64; 2] {
        let step = TAU / (self.teeth * 360) as f64;
        (0..360)
            .map(|index| self.deflection_at(wear, FRAC_PI_2 + step * f64::from(index)))
            .fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], it| {
                [low.min(it.total()), high.max(it.total())]
            })
    }

    /// The least wear, up to `most`, at which the surface lies further than `tolerance` from its
    /// nominal height, with the tool set `offset` away from the work. All in m.
    pub fn wear_limit(&self, tolerance: f64, offset: f64, most: f64) -> Option<f64> {
        let lost = |wear| (self.deflection(wear).total() + offset).abs() > tolerance;
        if lost(0.0) {
            return Some(0.0);
        }
        // The deflection is monotonic in the wear, so it leaves the tolerance at most once.
        let (mut good, mut bad) = (0.0, most);
        lost(most).then(|| {
            for _ in 0..60 {
                let middle = (good + bad) / 2.0;
                *(if lost(middle) { &mut bad } else { &mut good }) = middle;
            }
            good
        })
    }

    /// This cut at a flank `wear` in m, as the loop would emulate it.
    fn milling(&self, wear: f64) -> Milling {
        let Material {
            stress,
            friction,
            action_angle,
            shear_angle,
        } = self.material;
        let pressure = 1.08 * stress / shear_angle.sin();
        let law = ChipLaw::Linear(EdgeForce {
            tangential: pressure * action_angle.cos(),
            normal: pressure * action_angle.sin(),
            axial: 0.0,
        });
        let immersion = (self.width / self.diameter).min(1.0);
        Milling {
            diameter: Some(self.diameter),
            lead_angle: self.lead_angle,
            wear: Some(FlankWear {
                land: wear,
                rate: 0.0,
                stress,
                friction,
            }),
            ..Milling::new(
                MillingDirection::Centred,
                immersion,
                self.feed_per_tooth,
                law,
            )
        }
    }

    fn deflection_at(&self, wear: f64, first_tooth: f64) -> Deflection {
        let milling = self.milling(wear);
        let (entry, exit) = milling.engagement();
        let per_area = milling.slope(self.depth, 0.0, self.feed_per_tooth);
        let flank = milling.wear.map_or_else(EdgeForce::default, |wear| {
            wear.force_per_length(self.feed_per_tooth, 0.0) * (self.depth / self.lead_angle.sin())
        });
        let mut force = Vec3::ZERO;
        for tooth in 0..self.teeth {
            let angle = (first_tooth + TAU * tooth as f64 / self.teeth as f64) % TAU;
            // A tooth just entering and one just leaving count as one between them.
            let inside = (angle - entry).min(exit - angle);
            let share = if inside.abs() < 1e-9 {
                0.5
            } else {
                f64::from(inside > 0.0)
            };
            let chip = per_area * (self.depth * self.feed_per_tooth * angle.sin());
            force += milling.resolve(chip + flank, angle) * share;
        }

        let (feed_force, axial_force) = (-force[Axis::X], force[Axis::Z]);
        let radius = self.diameter / 2.0;
        let growth = self
            .machine
            .reference_overhang
            .map_or(1.0, |at| self.overhang / at);
        let moment = axial_force * radius - feed_force * self.overhang;
        Deflection {
            feed_force,
            axial_force,
            axial: self.machine.axial_compliance * axial_force,
            angular: radius * moment * self.machine.angular_compliance * growth,
        }
    }
}

/// A measured deflection.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Measurement {
    /// The cut in which it was measured. Its stress plays no part.
    pub mill: FaceMill,
    /// The flank wear, in m.
    pub wear: f64,
    /// Whether the deflection is counted from that of a sharp tool.
    pub from_sharp: bool,
    /// The total deflection, in m.
    pub deflection: f64,
}

impl Measurement {
    /// What the model gives for this measurement at a `stress` in Pa.
    pub fn modelled(&self, stress: f64) -> f64 {
        let mut mill = self.mill;
        mill.material.stress = stress;
        let sharp = if self.from_sharp {
            mill.deflection(0.0).total()
        } else {
            0.0
        };
        mill.deflection(self.wear).total() - sharp
    }
}

/// The stress intensity that best explains `measurements`, in Pa; `None` if the model gives no
/// deflection for any. It is negative if they have the opposite sign to the model's.
pub fn calibrate_stress(measurements: &[Measurement]) -> Option<f64> {
    // Every force is proportional to the stress.
    compliance(
        measurements
            .iter()
            .map(|measurement| (measurement.modelled(1.0), measurement.deflection)),
    )
}

/// The least-squares slope through the origin of pairs of a load and its response; `None`
/// without a load.
pub fn compliance(tests: impl IntoIterator<Item = (f64, f64)>) -> Option<f64> {
    let (product, square) = tests
        .into_iter()
        .fold((0.0, 0.0), |sums, (load, response)| {
            (sums.0 + load * response, sums.1 + load * load)
        });
    Some(product / square).filter(|slope| slope.is_finite())
}

/// The tilt in rad that two dial gauges show, `spacing` apart.
pub fn tilt(first: f64, second: f64, spacing: f64) -> f64 {
    ((second - first) / spacing).atan()
}
