//! The geometry of milling.
//!
//! A tooth's angle φ runs clockwise from +y, so that its chip, measured radially, is
//! `(fz + Δx) sin φ + Δy cos φ − Δz cot κ`, with Δ the displacement since the tooth before.

use core::f64::consts::{FRAC_PI_2, PI, TAU};

use serde::{Deserialize, Serialize};

use super::{ChipLaw, EdgeForce, FlankWear};
use crate::{Bounded, Vec3};

/// The most teeth a cutter can have.
pub const MAX_TEETH: usize = 32;

/// Where the work lies against the cutter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MillingDirection {
    /// Conventional: the chip starts thin.
    Up,
    /// Climb: the chip ends thin.
    Down,
    /// Face milling with the cutter centred on the work.
    Centred,
}

/// A milling cutter and its engagement.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Milling {
    /// Up, down or centred.
    pub direction: MillingDirection,
    /// The width of cut over the diameter, above 0 and at most 1.
    pub radial_immersion: f64,
    /// The mean feed per tooth fz, in m. Positive.
    pub feed_per_tooth: f64,
    /// How force follows from the chip.
    pub law: ChipLaw,
    /// The force per metre of edge in contact, whatever the chip, in N/m. Default 0.
    pub edge: EdgeForce,
    /// The diameter in m. A helix and a power law need it.
    pub diameter: Option<f64>,
    /// The helix angle, in rad, from 0 to 80°. Default 0.
    pub helix: f64,
    /// The lead angle κ between the edge and the feed, in rad, from 5° to 90°. Default 90°.
    pub lead_angle: f64,
    /// The angle from each tooth to the next, in rad, adding up to a turn. Default empty: equal.
    pub pitch: Bounded<f64, MAX_TEETH>,
    /// How far each tooth stands out radially, in m. Default empty: none.
    pub runout: Bounded<f64, MAX_TEETH>,
    /// Flank wear. Default none.
    pub wear: Option<FlankWear>,
    /// Whether a tooth can leave the surface that earlier teeth left. Default true.
    pub loss_of_contact: bool,
}

impl Milling {
    /// Straight, equally spaced, sharp teeth.
    pub fn new(
        direction: MillingDirection,
        radial_immersion: f64,
        feed_per_tooth: f64,
        law: ChipLaw,
    ) -> Self {
        Self {
            direction,
            radial_immersion,
            feed_per_tooth,
            law,
            edge: EdgeForce::default(),
            diameter: None,
            helix: 0.0,
            lead_angle: FRAC_PI_2,
            pitch: Bounded::default(),
            runout: Bounded::default(),
            wear: None,
            loss_of_contact: true,
        }
    }

    /// The angles φ at which a tooth enters and leaves the work, in rad.
    pub fn engagement(&self) -> (f64, f64) {
        let arc = libm::acos(1.0 - 2.0 * self.radial_immersion);
        match self.direction {
            MillingDirection::Up => (0.0, arc),
            MillingDirection::Down => (PI - arc, PI),
            MillingDirection::Centred => {
                let half = libm::asin(self.radial_immersion);
                (FRAC_PI_2 - half, FRAC_PI_2 + half)
            }
        }
    }

    /// How many of `teeth` straight teeth can be in the work at once.
    pub(super) fn most_teeth_in_cut(&self, teeth: usize) -> f64 {
        let (entry, exit) = self.engagement();
        libm::ceil((exit - entry) / TAU * teeth as f64)
    }

    /// The angle by which the edge trails its tip per metre of height, in rad/m.
    pub fn helix_lag(&self) -> f64 {
        self.diameter
            .map_or(0.0, |diameter| 2.0 * libm::tan(self.helix) / diameter)
    }

    /// The thickest nominal chip of a pass, in m.
    pub fn peak_chip(&self) -> f64 {
        let (entry, exit) = self.engagement();
        self.feed_per_tooth * libm::sin(FRAC_PI_2.clamp(entry, exit))
    }

    /// The chip law at a `depth` in m and a spindle `speed` in rad/s.
    pub(crate) fn chip_force(&self, depth: f64, speed: f64) -> ChipForce {
        match &self.law {
            ChipLaw::Linear(coefficients) => ChipForce::Linear(*coefficients),
            ChipLaw::Power { .. } if depth <= 0.0 => ChipForce::Linear(EdgeForce::default()),
            ChipLaw::Power { tangential, radial } => {
                let surface_speed = speed * self.diameter.unwrap_or(0.0) / 2.0;
                let peak_chip = self.peak_chip();
                ChipForce::Power([tangential, radial].map(|law| {
                    let peak = law.peak_force(depth, self.feed_per_tooth, surface_speed);
                    let factor = peak / (depth * libm::pow(peak_chip, law.feed_exponent));
                    (factor, law.feed_exponent)
                }))
            }
        }
    }

    /// The force of edge and flank per metre of depth, after cutting for `time` seconds.
    #[inline]
    pub(crate) fn rubbing(&self, lead: Lead, time: f64) -> EdgeForce {
        let flank = self.wear.map_or(EdgeForce::default(), |wear| {
            wear.force_per_length(self.feed_per_tooth, time)
        });
        (self.edge + flank) * (1.0 / lead.sin)
    }

    /// The derivative of the force per metre of depth by the chip, in N/m², at a positive `chip`
    /// and a `depth` in m and a spindle `speed` in rad/s. Constant for a linear law.
    pub fn slope(&self, depth: f64, speed: f64, chip: f64) -> EdgeForce {
        match self.chip_force(depth, speed) {
            ChipForce::Linear(coefficients) => coefficients,
            ChipForce::Power(terms) => {
                ChipForce::Power(terms.map(|(factor, power)| (factor * power, power - 1.0)))
                    .at(chip)
            }
        }
    }

    /// The vector whose scalar product with a displacement is the chip it adds at `angle` φ.
    pub fn chip_direction(&self, angle: f64) -> Vec3 {
        Lead::new(self.lead_angle).chip_direction(libm::sincos(angle))
    }

    /// A `force` on the edge at `angle` φ, as the force on the tool in x, y and z.
    pub fn resolve(&self, force: EdgeForce, angle: f64) -> Vec3 {
        Lead::new(self.lead_angle).resolve(force, libm::sincos(angle))
    }
}

/// The force per metre of depth as a function of the chip alone.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum ChipForce {
    Linear(EdgeForce),
    /// Factor and exponent of the tangential and the radial force.
    Power([(f64, f64); 2]),
}

impl ChipForce {
    #[inline]
    pub(crate) fn at(&self, chip: f64) -> EdgeForce {
        match self {
            Self::Linear(coefficients) => *coefficients * chip,
            Self::Power(_) if chip <= 0.0 => EdgeForce::default(),
            Self::Power(terms) => {
                let logarithm = libm::log(chip);
                let [tangential, normal] =
                    terms.map(|(factor, power)| factor * libm::exp(power * logarithm));
                EdgeForce {
                    tangential,
                    normal,
                    axial: 0.0,
                }
            }
        }
    }
}

/// The sine and cosine of the lead angle.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lead {
    sin: f64,
    cos: f64,
    cot: f64,
}

impl Lead {
    pub(crate) fn new(angle: f64) -> Self {
        // From the complement, so that 90° gives a cosine of exactly zero.
        let (cos, sin) = libm::sincos(FRAC_PI_2 - angle);
        Self {
            sin,
            cos,
            cot: cos / sin,
        }
    }

    #[inline]
    pub(crate) fn chip_direction(self, (sin, cos): (f64, f64)) -> Vec3 {
        Vec3([sin, cos, -self.cot])
    }

    #[inline]
    pub(crate) fn resolve(self, force: EdgeForce, (sin, cos): (f64, f64)) -> Vec3 {
        let radial = force.normal * self.sin - force.axial * self.cos;
        Vec3([
            -force.tangential * cos - radial * sin,
            force.tangential * sin - radial * cos,
            force.normal * self.cos + force.axial * self.sin,
        ])
    }
}
