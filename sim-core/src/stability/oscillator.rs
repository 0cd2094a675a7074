//! One mode in free motion. Its state is its coordinate and its velocity over ωn.

use crate::Vec3;
use crate::linalg::Complex;
use crate::structure::Mode;

/// A mode, whose largest shape has unit length.
#[derive(Debug, Clone, Copy)]
pub(super) struct Oscillator {
    pub omega: f64,
    pub zeta: f64,
    pub mass: f64,
    /// At the cut.
    pub shape: Vec3,
    pub support: Vec3,
    pub sensor: Vec3,
}

impl Oscillator {
    pub fn new(mode: &Mode) -> Self {
        Self::placed((mode, mode.shape, mode.shape))
    }

    /// A mode with its shapes at the support and at the sensor.
    pub fn placed((mode, support, sensor): (&Mode, Vec3, Vec3)) -> Self {
        let square = [mode.shape, support, sensor]
            .map(|shape| shape.dot(shape))
            .into_iter()
            .fold(0.0, f64::max);
        let scale = square.sqrt().recip();
        Self {
            omega: mode.angular_frequency(),
            zeta: mode.damping_ratio(),
            mass: mode.mass / square,
            shape: mode.shape * scale,
            support: support * scale,
            sensor: sensor * scale,
        }
    }

    pub fn stiffness(&self) -> f64 {
        self.mass * self.omega * self.omega
    }

    /// The magnitude of the faster root, in 1/s.
    pub fn fastest_rate(&self) -> f64 {
        self.omega * (self.zeta + (self.zeta * self.zeta - 1.0).max(0.0).sqrt()).max(1.0)
    }

    /// The decay rate of the slower root, in 1/s.
    pub fn decay_rate(&self) -> f64 {
        if self.zeta < 1.0 {
            self.zeta * self.omega
        } else {
            self.omega * self.omega / self.fastest_rate()
        }
    }

    /// The free response over `time`, by rows.
    pub fn free(&self, time: f64) -> [[f64; 2]; 2] {
        let (phase, zeta) = (self.omega * time, self.zeta);
        let root = (1.0 - zeta * zeta).abs().sqrt();
        let envelope = (-self.decay_rate() * time).exp();
        let (sine, cosine) = if root == 0.0 {
            (phase, 1.0)
        } else if zeta < 1.0 {
            let (sine, cosine) = (root * phase).sin_cos();
            (sine / root, cosine)
        } else {
            // The hyperbolic pair over the slower exponential, so that nothing overflows.
            let gap = -(-2.0 * root * phase).exp_m1() / 2.0;
            (gap / root, 1.0 - gap)
        };
        let (sine, cosine) = (sine * envelope, cosine * envelope);
        [[cosine + zeta * sine, sine], [-sine, cosine - zeta * sine]]
    }

    /// The steady coordinate under a force that varies as `exp(rate t)`, over the static one.
    pub fn magnification(&self, rate: Complex) -> Complex {
        let ratio = rate / self.omega;
        ((ratio + 2.0 * self.zeta) * ratio + 1.0).inv()
    }
}
