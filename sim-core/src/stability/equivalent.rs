//! Continuous substitutes for the supported structure, and their lobes under impacts.
//!
//! After Toth and Stepan (2023), section 4.2: the substitute has the static stiffness P k, and
//! the exponents `ln(μ)/h` of the support's slowest multipliers μ.

use nalgebra::{DMatrix, Matrix3};

use super::flow::Oscillator;
use super::scan::Probe;
use super::{Kind, Limit, Multiplier, Refusal, Supported, System};
use crate::Axis;
use crate::linalg::{Complex, eigenvalues};
use crate::structure::Mode;

/// A root is left out if it decays this many times faster than those that are kept.
const NEGLIGIBLE: f64 = 4.0;

/// Which substitute the roots call for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum EquivalentKind {
    /// A complex pair: eq. 9.
    Underdamped,
    /// Two real roots: eq. 10.
    Overdamped,
    /// Three roots that all matter: eq. 15.
    ThirdOrder,
}

/// The oscillator `j x''' + m x'' + c x' + k x = F`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Equivalent {
    /// Which substitute it is.
    pub kind: EquivalentKind,
    /// j, in kg s. Zero unless it is of third order.
    pub jerk: f64,
    /// m, in kg.
    pub mass: f64,
    /// c, in N s/m.
    pub damping: f64,
    /// k, in N/m.
    pub stiffness: f64,
}

impl Equivalent {
    /// The substitute for `system` along `axis`. Without a support that is its own mode.
    pub fn new(system: &Supported, axis: Axis) -> Result<Self, Refusal> {
        Self::of(&System::from(*system), axis)
    }

    pub(super) fn of(whole: &System, axis: Axis) -> Result<Self, Refusal> {
        let refuse = |reason| Err(Refusal::NoEquivalent(reason));
        if whole.law.is_some() || whole.active_support().and(whole.second_direction).is_some() {
            return refuse("it stands only for the P law along one direction");
        }
        if whole.active_support().and(whole.places).is_some() {
            return refuse("it stands only for a support and a sensor at the cut");
        }
        let system = &whole.supported;
        let mut modes = system
            .structure
            .modes
            .iter()
            .filter(|mode| mode.shape[axis] != 0.0);
        let (Some(mode), None) = (modes.next(), modes.next()) else {
            return refuse("the structure has more than one mode in the cut");
        };
        let (Some(support), Some(stiffness)) = (system.active_support(), system.static_stiffness())
        else {
            let [mass, damping, stiffness] =
                [mode.mass, mode.damping, mode.stiffness].map(|it| it / mode.shape[axis].powi(2));
            return Ok(Self::second_order(mass, damping, stiffness));
        };
        if support.direction != axis {
            return refuse("the support does not act along the cut");
        }
        if 4.0 * mode.frequency() * support.period > 1.0 {
            return refuse("the support samples slower than four times the natural frequency");
        }
        let roots = whole.control_multipliers(None)?;
        if roots[0].norm() >= 1.0 {
            return refuse("the support is unstable by itself");
        }
        if roots
            .iter()
            .take(3)
            .any(|root| Kind::of(*root) == Kind::Flip)
        {
            return refuse(
                "the support has a negative real multiplier, which no continuous motion has",
            );
        }
        let exponents: Vec<Complex> = roots
            .iter()
            .map(|root| root.ln() / support.period)
            .collect();
        let suffices = |count: usize| {
            exponents
                .get(count)
                .is_none_or(|next| next.re <= NEGLIGIBLE * exponents[count - 1].re)
        };
        if suffices(2) {
            let mass = stiffness / (exponents[0] * exponents[1]).re;
            let damping = -mass * (exponents[0] + exponents[1]).re;
            return Ok(Self::second_order(mass, damping, stiffness));
        }
        if !suffices(3) {
            return refuse(
                "with this lag and delay, more than three of the support's multipliers matter",
            );
        }
        let [a, b, c] = [exponents[0], exponents[1], exponents[2]];
        let jerk = -stiffness / (a * b * c).re;
        let (mass, damping) = (-jerk * (a + b + c).re, jerk * (a * b + a * c + b * c).re);
        Ok(Self {
            kind: EquivalentKind::ThirdOrder,
            jerk,
            mass,
            damping,
            stiffness,
        })
    }

    fn second_order(mass: f64, damping: f64, stiffness: f64) -> Self {
        let kind = if damping * damping < 4.0 * mass * stiffness {
            EquivalentKind::Underdamped
        } else {
            EquivalentKind::Overdamped
        };
        Self {
            kind,
            jerk: 0.0,
            mass,
            damping,
            stiffness,
        }
    }

    /// The oscillator under an impact every `tooth_period`.
    pub(super) fn struck(&self, tooth_period: f64) -> Struck {
        if self.kind != EquivalentKind::ThirdOrder {
            let Self {
                mass,
                damping,
                stiffness,
                ..
            } = *self;
            let mode = Oscillator::new(&Mode {
                mass,
                damping,
                stiffness,
                shape: Axis::X.unit(),
            });
            let [[a, b], [c, d]] = mode.free(tooth_period);
            let flight = Matrix3::new(a, b, 0.0, c, d, 0.0, 0.0, 0.0, 0.0);
            return Struck {
                flight,
                order: 2,
                kick: 1.0 / (mass * mode.omega),
            };
        }
        // Time is in units of the roots' geometric mean, so that the companion matrix is balanced.
        let rate = (self.stiffness / self.jerk).cbrt();
        let (damping, mass) = (
            self.damping / (self.jerk * rate * rate),
            self.mass / (self.jerk * rate),
        );
        let exponent = Matrix3::new(0.0, 1.0, 0.0, 0.0, 0.0, 1.0, -1.0, -damping, -mass)
            * (rate * tooth_period);
        let squarings = (exponent.amax().log2().ceil() + 3.0).clamp(0.0, 200.0);
        let scaled = exponent / squarings.exp2();
        let mut flight = (1..=14).rev().fold(Matrix3::identity(), |sum, order| {
            Matrix3::identity() + scaled * sum / f64::from(order)
        });
        for _ in 0..squarings as usize {
            flight *= flight;
        }
        Struck {
            flight,
            order: 3,
            kick: 1.0 / (self.jerk * rate * rate),
        }
    }
}

/// The map of eqs. 1–2 and 11–12, and its like of third order: a free flight, then a jump in the
/// highest derivative. The `impulse` of a pass is `a ρ τ K`, in N s/m.
#[derive(Debug, Clone, Copy)]
pub(super) struct Struck {
    flight: Matrix3<f64>,
    order: usize,
    kick: f64,
}

impl Struck {
    pub fn probe(&self, impulse: f64) -> Option<Probe> {
        let mut map = DMatrix::from_fn(self.order, self.order, |row, column| {
            self.flight[(row, column)]
        });
        for column in 0..self.order {
            map[(self.order - 1, column)] +=
                impulse * self.kick * (f64::from(column == 0) - self.flight[(0, column)]);
        }
        let values = eigenvalues(&map)?;
        let largest = values
            .iter()
            .max_by(|a, b| a.norm_sqr().total_cmp(&b.norm_sqr()))?;
        Some(Probe {
            multiplier: Multiplier {
                modulus: largest.norm(),
                kind: Kind::of(*largest),
            },
            flip_margin: Some(
                values
                    .iter()
                    .map(|value| value + 1.0)
                    .product::<Complex>()
                    .re,
            ),
            blurred: false,
        })
    }

    /// For a second-order oscillator, the closed-form limit for an `impulse` per metre of depth:
    /// eq. 4 (Hopf), or eqs. 5 and 13 (flip). It is infinitely deep between two lobes.
    ///
    /// The multipliers solve `μ² − (T − a b) μ + (D − a b) = 0`, where T and D are the trace and
    /// the determinant of the flight, and b is the displacement one period after a pass.
    pub fn closed_form(&self, impulse: f64) -> Option<Limit> {
        let flight = self.flight.fixed_view::<2, 2>(0, 0);
        let determinant = flight[(0, 0)] * flight[(1, 1)] - flight[(0, 1)] * flight[(1, 0)];
        let echo = impulse * self.kick * flight[(0, 1)];
        (self.order == 2).then(|| {
            if echo < 0.0 {
                let loss = 1.0 - determinant;
                Limit {
                    depth: if loss < 1e-14 { 0.0 } else { loss / -echo },
                    kind: Kind::Hopf,
                }
            } else {
                Limit {
                    depth: (1.0 + flight.trace() + determinant) / (2.0 * echo.abs()),
                    kind: Kind::Flip,
                }
            }
        })
    }
}
