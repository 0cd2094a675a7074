//! The force on an element of cutting edge.

use core::ops::{Add, Mul};

use serde::{Deserialize, Serialize};

/// A force, or a coefficient of force, in the frame of the cutting edge.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct EdgeForce {
    /// Against the cutting speed.
    pub tangential: f64,
    /// Normal to the cut surface, pushing the tool off it: radial at a lead angle of 90°.
    pub normal: f64,
    /// Along the edge towards the spindle: axial at a lead angle of 90°.
    pub axial: f64,
}

impl Add for EdgeForce {
    type Output = Self;
    #[inline]
    fn add(self, other: Self) -> Self {
        Self {
            tangential: self.tangential + other.tangential,
            normal: self.normal + other.normal,
            axial: self.axial + other.axial,
        }
    }
}

impl Mul<f64> for EdgeForce {
    type Output = Self;
    #[inline]
    fn mul(self, factor: f64) -> Self {
        Self {
            tangential: self.tangential * factor,
            normal: self.normal * factor,
            axial: self.axial * factor,
        }
    }
}

/// How force follows from the chip.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum ChipLaw {
    /// Force is chip area times these coefficients, in N/m². The axial one defaults to 0.
    Linear(EdgeForce),
    /// Each tooth's peak force is a [`PowerLaw`], and within a pass the force goes with the
    /// chip to the power of the feed exponent. Needs the cutter's diameter.
    Power {
        /// The tangential force.
        tangential: PowerLaw,
        /// The radial force.
        radial: PowerLaw,
    },
}

/// The handbook law `F = C t^x s^y V^z` for a tooth's peak force. Its constant is tied to the
/// handbook's units: N, with depth t in mm, feed s in mm a tooth and speed V in m/min.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct PowerLaw {
    /// C. Positive.
    pub constant: f64,
    /// x. Positive.
    pub depth_exponent: f64,
    /// y. Positive.
    pub feed_exponent: f64,
    /// z.
    pub speed_exponent: f64,
}

impl PowerLaw {
    /// The peak force in N at a `depth` and a `feed` per tooth in m and a `speed` in m/s.
    pub fn peak_force(&self, depth: f64, feed: f64, speed: f64) -> f64 {
        self.constant
            * libm::pow(depth * 1e3, self.depth_exponent)
            * libm::pow(feed * 1e3, self.feed_exponent)
            * libm::pow(speed * 60.0, self.speed_exponent)
    }
}

/// The rubbing of a worn flank, after Pimenov et al. (2017).
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct FlankWear {
    /// The wear land VB when the cut starts, in m. Zero or more.
    pub land: f64,
    /// How fast the land grows while cutting, in m/s. Zero or more; default 0.
    pub rate: f64,
    /// The stress intensity σ, in Pa. Positive.
    pub stress: f64,
    /// The coefficient of friction f on the flank. Zero or more.
    pub friction: f64,
}

impl FlankWear {
    /// The force per metre of edge after cutting for `time` seconds at `feed` m per tooth:
    /// `σ w` normal and f times that tangential, `w = 0.41 VB + 0.59 (fz/2)(1 − e^(−2 VB/fz))`.
    pub(crate) fn force_per_length(&self, feed: f64, time: f64) -> EdgeForce {
        let land = self.land + self.rate * time;
        let width = 0.41 * land - 0.59 * feed / 2.0 * libm::expm1(-2.0 * land / feed);
        EdgeForce {
            tangential: self.friction * self.stress * width,
            normal: self.stress * width,
            axial: 0.0,
        }
    }
}
