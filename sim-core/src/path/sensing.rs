//! What the sensor reads of a structure that is driven through a signal path, sample by sample.
//!
//! A linear path gives the same reading wherever it stands, so all of it is put after the modes.
//! The modes are then driven by the command itself, and nothing has to be inverted. By partial
//! fractions the reading has two parts, both exact at the samples:
//!
//! - each mode's state, scaled and turned by the path's response at that mode's pole;
//! - a *remainder*, with the path's own poles, that depends on the recent commands alone.

use serde::{Deserialize, Serialize};

use crate::structure::{MAX_MODES, Motion};
use crate::{Axis, Bounded, Vec3};

/// The longest pure delay of a path, in samples. What the axes share belongs in the latency.
pub const MAX_DELAY_SAMPLES: usize = 32;

/// The most real poles and pairs of poles along one axis, with that of the actuator's lag.
pub const MAX_POLES: usize = 20;

/// One real pole or pair of poles of the path, as a complex first-order recursion.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Tail {
    /// What is left after a sample: real and imaginary part.
    decay: [f64; 2],
    /// Metres per newton along each axis: real and imaginary part.
    weight: [Vec3; 2],
}

/// The remainder along one axis.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Remainder {
    /// Metres per newton of the commands that are still within the pure delay, newest first.
    taps: Bounded<Vec3, { MAX_DELAY_SAMPLES + 1 }>,
    /// These are fed by the command before the oldest tap's.
    tails: Bounded<Tail, MAX_POLES>,
}

/// A signal path, compiled for one structure and one sample period.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Sensing {
    /// For each mode, the reading per unit of its coordinate and of its velocity.
    rows: Bounded<[Vec3; 2], MAX_MODES>,
    remainders: [Remainder; 3],
}

/// The state of a signal path. The default is at rest.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct PathState {
    tails: [[[f64; 2]; MAX_POLES]; 3],
    remainder: Vec3,
}

impl PathState {
    /// The part of the present reading that is not the modes', in m.
    #[inline]
    pub fn remainder(&self) -> Vec3 {
        self.remainder
    }
}

impl Sensing {
    /// The modes' part of the reading, in m.
    #[inline(always)]
    pub fn modal(&self, motion: &Motion) -> Vec3 {
        let mut reading = Vec3::ZERO;
        for (row, [q, v]) in self.rows.iter().zip(&motion.modes) {
            reading += row[0] * *q + row[1] * *v;
        }
        reading
    }

    /// For each mode, the reading per unit of its coordinate and of its velocity.
    pub fn rows(&self) -> &[[Vec3; 2]] {
        &self.rows
    }

    /// Advances one sample. `command` gives the force in N of so many samples before the one
    /// that is being left, at most [`MAX_DELAY_SAMPLES`] + 1.
    #[inline]
    pub fn advance(&self, state: &mut PathState, command: impl Fn(usize) -> Vec3) {
        for (axis, remainder) in Axis::ALL.into_iter().zip(&self.remainders) {
            if remainder.taps.is_empty() {
                continue;
            }
            let taps = remainder.taps.iter().enumerate();
            let mut sum: f64 = taps.map(|(age, tap)| tap.dot(command(age))).sum();
            let force = command(remainder.taps.len());
            for (Tail { decay, weight }, tail) in
                remainder.tails.iter().zip(&mut state.tails[axis as usize])
            {
                let re = decay[0] * tail[0] - decay[1] * tail[1] + weight[0].dot(force);
                let im = decay[0] * tail[1] + decay[1] * tail[0] + weight[1].dot(force);
                // A tail that has died would sink into subnormal numbers, which are very slow.
                *tail = if re.abs() + im.abs() < 1e-100 {
                    [0.0; 2]
                } else {
                    [re, im]
                };
                sum += re;
            }
            state.remainder[axis] = sum;
        }
    }

    /// Whether it is finite, and forgets old commands.
    pub fn is_consistent(&self) -> bool {
        let finite = |pair: &[Vec3; 2]| pair.iter().all(|it| it.is_finite());
        let fades = |it: &Tail| libm::hypot(it.decay[0], it.decay[1]) < 1.0 && finite(&it.weight);
        let sound = |it: &Remainder| {
            it.taps.iter().all(|tap| tap.is_finite()) && it.tails.iter().all(fades)
        };
        self.rows.iter().all(finite) && self.remainders.iter().all(sound)
    }
}

#[cfg(feature = "std")]
mod design {
    use super::{MAX_DELAY_SAMPLES, Remainder, Sensing, Tail};
    use crate::linalg::Complex;
    use crate::path::{Path, SignalPath};
    use crate::structure::{Dynamics, Mode, Motion, Structure};
    use crate::{Axis, Vec3};

    /// Poles that coincide have no partial fractions, so they are set this share apart.
    const APART: f64 = 3e-4;

    /// A path with distinct poles.
    struct Roots {
        poles: Vec<Complex>,
        zeros: Vec<f64>,
        corners: Vec<f64>,
        delay: f64,
    }

    impl Roots {
        /// The roots of `path`, with none of its poles among those `taken`.
        fn new(path: &Path, taken: &[Complex]) -> Self {
            let mut poles: Vec<Complex> = Vec::new();
            let all = path.actuator.poles().chain(path.sensor.poles());
            for mut pole in all.filter(|it| it.im >= 0.0) {
                if pole.im > 0.0 {
                    // Near critical damping a pair would all but coincide with itself.
                    pole.im = pole.im.max(APART * pole.norm());
                }
                let near = |pole: Complex, other: &Complex| {
                    (pole - other).norm() < 0.9 * APART * pole.norm()
                };
                while poles.iter().chain(taken).any(|it| near(pole, it)) {
                    pole *= 1.0 + APART;
                }
                poles.push(pole);
                poles.extend((pole.im > 0.0).then(|| pole.conj()));
            }
            let zeros = path.actuator.zeros().chain(path.sensor.zeros()).collect();
            Self {
                poles,
                zeros,
                corners: path
                    .actuator
                    .corners()
                    .chain(path.sensor.corners())
                    .collect(),
                delay: path.delay(),
            }
        }

        /// The response at `s` without the delay, and without the factor of a pole at `s`.
        fn rational(&self, s: Complex) -> Complex {
            let zeros = self.zeros.iter().map(|zero| 1.0 - s / zero);
            let zeros = zeros.chain(self.corners.iter().map(|corner| s / corner));
            let poles = self.poles.iter().filter(|pole| **pole != s);
            zeros.product::<Complex>() / poles.map(|pole| 1.0 - s / pole).product::<Complex>()
        }

        /// The α and β with which `α + β s` is the path's response at both poles of `mode`.
        fn row(&self, mode: &Mode) -> [f64; 2] {
            let [one, other] = poles(mode);
            let at = |s: Complex| self.rational(s) * (-s * self.delay).exp();
            let slope = (at(one) - at(other)) / (one - other);
            [(at(one) - slope * one).re, slope.re]
        }
    }

    fn poles(mode: &Mode) -> [Complex; 2] {
        let zeta = mode.damping_ratio();
        let square = zeta * zeta - 1.0;
        let apart = Complex::from(if square.abs() < 1e-10 { 1e-10 } else { square }).sqrt();
        [apart - zeta, -apart - zeta].map(|it| it * mode.angular_frequency())
    }

    impl Sensing {
        /// Compiles `path` for `structure`, sampled every `step` seconds behind an actuator `lag`
        /// in seconds. `None` if the path has too many poles or too long a delay.
        pub fn new(structure: &Structure, path: &SignalPath, step: f64, lag: f64) -> Option<Self> {
            let mut sensing = Self {
                rows: structure.modes.iter().map(|_| [Vec3::ZERO; 2]).collect(),
                remainders: Default::default(),
            };
            let lag_pole = (lag > 0.0).then(|| Complex::from(-1.0 / lag));
            let taken: Vec<_> = structure
                .modes
                .iter()
                .flat_map(poles)
                .chain(lag_pole)
                .collect();
            let dynamics = Dynamics::new(structure, step, lag);
            for axis in structure.axes() {
                let roots = Roots::new(&path[axis], &taken);
                for (row, mode) in sensing.rows.iter_mut().zip(&structure.modes) {
                    [row[0][axis], row[1][axis]] = roots.row(mode).map(|it| it * mode.shape[axis]);
                }
                if !path[axis].is_ideal() {
                    sensing.remainders[axis as usize] =
                        sensing.remainder(&dynamics, axis, &roots, lag_pole)?;
                }
            }
            sensing.is_consistent().then_some(sensing)
        }

        /// The remainder along `output`, from its response to a step of force along each axis.
        /// Within the pure delay that cancels the modes' part. After it, it is a constant and an
        /// exponential for each pole.
        fn remainder(
            &self,
            dynamics: &Dynamics,
            output: Axis,
            roots: &Roots,
            lag_pole: Option<Complex>,
        ) -> Option<Remainder> {
            let step = dynamics.step();
            let whole = (roots.delay / step) as usize;
            if whole > MAX_DELAY_SAMPLES {
                return None;
            }
            // The first sample after the delay comes this long after its end.
            let after = (whole + 1) as f64 * step - roots.delay;
            let upper = roots.poles.iter().copied().filter(|pole| pole.im >= 0.0);
            let poles: Vec<Complex> = upper.chain(lag_pole).collect();
            let mut taps = vec![Vec3::ZERO; whole + 1];
            let mut tails = vec![Tail::default(); poles.len()];
            for input in Axis::ALL {
                // The structure's response, and the same as the rows read it.
                let responses = |s: Complex| {
                    let mut sums = [Complex::default(); 2];
                    for ((mode, _), row) in dynamics.modes().zip(&self.rows) {
                        let own = mode.shape[input]
                            / ((s * mode.mass + mode.damping) * s + mode.stiffness);
                        sums[0] += own * mode.shape[output];
                        sums[1] += own * (s * row[1][output] + row[0][output]);
                    }
                    sums
                };
                let [settled, read] = responses(0.0.into());
                let mut first = (settled * roots.rational(0.0.into()) - read).re;
                for (tail, &pole) in tails.iter_mut().zip(&poles) {
                    let [own, read] = responses(pole);
                    let size = match lag_pole {
                        Some(lag) if lag == pole => {
                            read * (pole * roots.delay).exp() - own * roots.rational(pole)
                        }
                        lag => {
                            -own * roots.rational(pole)
                                / lag.map_or(1.0.into(), |lag| 1.0 - pole / lag)
                        }
                    };
                    let size = size * (pole * after).exp() * if pole.im > 0.0 { 2.0 } else { 1.0 };
                    let decay = (pole * step).exp();
                    let weight = size * (decay - 1.0);
                    first += size.re;
                    tail.decay = [decay.re, decay.im];
                    [tail.weight[0][input], tail.weight[1][input]] = [weight.re, weight.im];
                }
                let (mut motion, mut before) = (Motion::default(), 0.0);
                for (age, tap) in taps.iter_mut().enumerate() {
                    dynamics.advance(&mut motion, input.unit(), Vec3::ZERO);
                    let now = if age < whole {
                        -self.modal(&motion)[output]
                    } else {
                        first
                    };
                    tap[input] = now - std::mem::replace(&mut before, now);
                }
            }
            Some(Remainder {
                taps: taps.as_slice().try_into().ok()?,
                tails: tails.as_slice().try_into().ok()?,
            })
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::linalg::Complex;
    use crate::path::{Filter, Path, Section, SignalPath};
    use crate::structure::{Dynamics, Mode, Structure};

    /// The steady reading under a held sine, against the sum over its aliases.
    #[test]
    fn the_reading_is_that_of_the_continuous_chain() {
        let step = 1e-5;
        let modes = [
            Mode::from_frequency(3000.0, 0.05, 0.005, Vec3([1.0, 0.4, 0.0])),
            Mode::from_frequency(7400.0, 1.3, 0.003, Vec3([-0.3, 1.0, 0.0])),
        ];
        let structure = Structure::new(&modes).unwrap();
        let eddy = Section::LeadLag {
            zero: 9e3,
            pole: 2e3,
        };
        let twice = [Section::Lag { pole: 8e3 }; 2];
        let critical = Section::SecondOrder {
            frequency: 2e4,
            damping_ratio: 1.0,
        };
        let mut path = SignalPath::default();
        path[Axis::X] = Path::new(
            Filter::new(&[eddy, twice[0], twice[1]])
                .unwrap()
                .with_delay(13e-6),
            Filter::butterworth(15e3, 3).unwrap().with_delay(21.5e-6),
        );
        path[Axis::Y].sensor = Filter::integration(600.0).followed_by(critical).unwrap();
        for (lag, frequency) in [(0.0, 2900.0), (20e-6, 200.0), (20e-6, 11e3)] {
            let sensing = Sensing::new(&structure, &path, step, lag).unwrap();
            let dynamics = Dynamics::new(&structure, step, lag);
            let omega = TAU * frequency;
            let force = |index: i64| {
                Axis::X.unit()
                    * if index < 0 {
                        0.0
                    } else {
                        (omega * step * index as f64).cos()
                    }
            };
            let (mut motion, mut state) = (Motion::default(), PathState::default());
            for index in 0..4000 {
                dynamics.advance(&mut motion, force(index), Vec3::ZERO);
                sensing.advance(&mut state, |age| force(index - age as i64));
            }
            let reading = sensing.modal(&motion) + state.remainder();
            for axis in [Axis::X, Axis::Y] {
                let alias = |turn: i32| {
                    let s = Complex::new(0.0, omega + TAU * f64::from(turn) / step);
                    let own = |it: &Mode| {
                        it.shape[axis] * it.shape[Axis::X]
                            / ((s * it.mass + it.damping) * s + it.stiffness)
                    };
                    let hold = (1.0 - (-s * step).exp()) / (s * step);
                    hold * path[axis].response(s) * modes.iter().map(own).sum::<Complex>()
                        / (s * lag + 1.0)
                };
                let response: Complex = (-50..=50).map(alias).sum();
                let expected = (response * Complex::cis(omega * step * 4000.0)).re;
                // Repeated poles are set a little apart.
                assert!(
                    (reading[axis] - expected).abs() < 5e-4 * response.norm(),
                    "{axis} at {frequency} Hz"
                );
            }
        }
    }
}
