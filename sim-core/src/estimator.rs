//! A steady-state Kalman estimator of the modal state from measured displacement.

use serde::{Deserialize, Serialize};

use crate::structure::{MAX_MODES, Motion};
use crate::{Bounded, Vec3};

/// The gain that corrects a [`Motion`] with each sample.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Estimator {
    /// For each mode, the correction of its coordinate and velocity per metre of innovation.
    gains: Bounded<[Vec3; 2], MAX_MODES>,
}

impl Estimator {
    /// Corrects `motion` by the `innovation`: the measured displacement less the expected one.
    #[inline]
    pub fn correct(&self, motion: &mut Motion, innovation: Vec3) {
        for (state, gain) in motion.modes.iter_mut().zip(&self.gains) {
            state[0] += gain[0].dot(innovation);
            state[1] += gain[1].dot(innovation);
        }
    }
}

#[cfg(feature = "std")]
pub(crate) use design::riccati;

#[cfg(feature = "std")]
mod design {
    use nalgebra::DMatrix;

    use super::Estimator;
    use crate::path::Sensing;
    use crate::structure::{Dynamics, Structure};
    use crate::{Axis, Vec3};

    impl Estimator {
        /// The estimator for `structure` sampled every `step` seconds, or `None` if there is none.
        ///
        /// The model is taken to miss a white force on each axis. Its size against the sensor's
        /// noise is `k b²` for static stiffness k, which puts the poles of a single mode's
        /// estimator at about `bandwidth` b times its natural frequency.
        pub fn new(structure: &Structure, step: f64, bandwidth: f64) -> Option<Self> {
            let rows: Vec<_> = structure
                .modes
                .iter()
                .map(|mode| [mode.shape, Vec3::ZERO])
                .collect();
            Self::reading(&rows, structure, step, bandwidth)
        }

        /// The same for a sensor that reads the modes through a signal path.
        pub fn behind(
            sensing: &Sensing,
            structure: &Structure,
            step: f64,
            bandwidth: f64,
        ) -> Option<Self> {
            Self::reading(sensing.rows(), structure, step, bandwidth)
        }

        /// `rows` have each mode's reading per unit of its coordinate and of its velocity.
        fn reading(
            rows: &[[Vec3; 2]],
            structure: &Structure,
            step: f64,
            bandwidth: f64,
        ) -> Option<Self> {
            let states = 2 * structure.modes.len();
            // Velocities are divided by the natural frequency, to keep the problem well scaled.
            let scale = |state: usize| match state % 2 {
                0 => 1.0,
                _ => structure.modes[state / 2].angular_frequency(),
            };
            let mut flow = DMatrix::zeros(states, states);
            let mut push = DMatrix::zeros(states, 3);
            let mut sense = DMatrix::zeros(3, states);
            for (number, (mode, transition)) in
                Dynamics::new(structure, step, 0.0).modes().enumerate()
            {
                let first = 2 * number;
                for (row, column) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                    flow[(first + row, first + column)] =
                        transition.free[row][column] * scale(first + column) / scale(first + row);
                }
                for axis in structure.axes() {
                    let force = structure.static_stiffness(axis) * bandwidth * bandwidth;
                    for row in 0..2 {
                        sense[(axis as usize, first + row)] =
                            rows[number][row][axis] * scale(first + row);
                        push[(first + row, axis as usize)] =
                            transition.held[row] * mode.shape[axis] * force / scale(first + row);
                    }
                }
            }
            let covariance = riccati(&flow, &sense, &push * push.transpose())?;
            let cross = covariance * sense.transpose();
            let gain = &cross * (&sense * &cross + DMatrix::identity(3, 3)).try_inverse()?;
            let row = |state: usize| {
                Vec3(Axis::ALL.map(|axis| gain[(state, axis as usize)] * scale(state)))
            };
            gain.iter().all(|entry| entry.is_finite()).then(|| Self {
                gains: (0..states)
                    .step_by(2)
                    .map(|state| [row(state), row(state + 1)])
                    .collect(),
            })
        }
    }

    /// The steady prior covariance for unit sensor noise, by the doubling algorithm.
    pub fn riccati(
        flow: &DMatrix<f64>,
        sense: &DMatrix<f64>,
        process: DMatrix<f64>,
    ) -> Option<DMatrix<f64>> {
        let (mut a, mut g, mut h) = (flow.transpose(), sense.transpose() * sense, process);
        for _ in 0..40 {
            let inverse = (DMatrix::identity(a.nrows(), a.nrows()) + &g * &h).try_inverse()?;
            let growth = a.transpose() * &h * &inverse * &a;
            g += &a * &inverse * &g * a.transpose();
            a = &a * inverse * &a;
            h += &growth;
            if growth.amax() <= 1e-12 * h.amax() {
                break;
            }
        }
        Some(h)
    }
}
