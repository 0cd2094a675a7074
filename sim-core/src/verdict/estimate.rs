//! The dominant multiplier of a stretch of snapshots, and how sure it is.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use super::interference::Tone;
use super::multiplier::{Component, Fit, Steps};
use super::snapshot::{Grid, Snapshot};
use crate::linalg::Complex;

/// Whether a vibration grows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// It dies.
    Stable,
    /// It grows, or has grown until the teeth leave the cut.
    Chatter,
    /// The signal is too short, too noisy or too near the boundary to tell.
    #[default]
    Undecided,
}

impl Verdict {
    /// The verdict in one word, as results have it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Stable => "stable",
            Self::Chatter => "chatter",
            Self::Undecided => "undecided",
        }
    }
}

/// A fit that leaves more than this share of the signal unexplained has found only noise.
const POOR_FIT: f64 = 0.5;
/// One that leaves less than this fits closely.
pub(super) const CLOSE_FIT: f64 = 0.1;
/// A modulus per period that is less sure than this share of itself says nothing.
const VAGUE: f64 = 0.15;
/// One that is surer than this is not improved on.
const SUFFICIENT_SCATTER: f64 = 0.01;
/// A component that ends with less than this share of the strongest is faint.
const FAINT: f64 = 0.3;
/// One that never has this share of the largest is weak.
const WEAK: f64 = 0.1;
/// One that never has this share is not the tap's doing, but a trace of the controller's own states.
const TRACE: f64 = 5e-4;
/// A component that changes by less than this share over the whole stretch is steady.
const STEADY_CHANGE: f64 = 0.1;

/// What is known of the signal before it is seen.
pub(super) struct Bounds {
    pub grid: Grid,
    /// What the sensor's steps add. A signal that has died may read exactly zero all the same.
    pub rounding: f64,
    /// The vibration at which a whole tooth leaves the cut, in m.
    pub contact_margin: Option<f64>,
    /// The share of its stiffness that the cut loses per metre of vibration before that, as the
    /// thin end of the chip lifts. Along the feed the whole chip thins alike, and this is zero.
    pub softening: f64,
    /// The periods in a stride.
    pub periods: f64,
    /// What may interfere.
    pub tones: Vec<Tone>,
    /// The logarithm of the modulus per stride without the cut, if that is known.
    pub idle_growth: Option<f64>,
    /// Runout is not expected to have its strongest frequency above this, in Hz.
    pub resonance: f64,
}

impl Bounds {
    /// About how far a modulus per stride moves as the cut's stiffness changes by its own size.
    pub fn sensitivity(&self, modulus: f64) -> f64 {
        let by_cut = (self.idle_growth).map_or(f64::INFINITY, |idle| (modulus.ln() - idle).abs());
        modulus * by_cut.clamp(0.1 * self.periods, self.periods)
    }

    /// Whether `multiplier` is within `slack` of one that hum, drift or runout would have.
    pub fn is_interference(&self, multiplier: Complex, slack: f64) -> bool {
        (self.tones.iter()).any(|it| (multiplier - it.multiplier()).norm() < slack + it.tolerance)
    }

    /// The steps of `snapshots`, whose error is at least `noise`, in m.
    pub fn steps(&self, snapshots: &[Snapshot], noise: f64) -> Option<Steps> {
        Steps::new(
            snapshots,
            noise.max(self.rounding),
            self.softening,
            &self.tones,
        )
    }
}

/// A multiplier per stride.
#[derive(Debug, Clone, Copy)]
pub(super) struct Estimate {
    pub multiplier: Complex,
    /// About a 95% bound on the error of the modulus from the fit.
    pub scatter: f64,
    /// The same from loss of contact.
    pub bend: f64,
    /// The strongest frequency of its motion, in Hz.
    pub frequency: f64,
    /// Whether loss of contact or noise has bent the modulus, so that only the angle has a meaning.
    pub angle_only: bool,
    /// Whether other motions are much stronger to the end.
    pub faint: bool,
    /// The share of the signal that the fit leaves unexplained, and how many steps it rests on.
    pub residual: f64,
    pub pairs: usize,
    /// The share of the signal's energy that is steady interference.
    pub driven: f64,
}

impl Estimate {
    /// Fits `snapshots`. If they are known to die out, they sink to the `floor` in m.
    pub fn new(snapshots: &[Snapshot], floor: Option<f64>, bounds: &Bounds) -> Option<Self> {
        let (noise, dying) = (floor.unwrap_or(0.0), floor.is_some());
        let steps = bounds.steps(snapshots, noise)?;
        let found = Self::of(&steps, dying, bounds);
        if steps.inputs.is_empty() || found.is_some_and(|found| found.driven < 0.5) {
            return found;
        }
        // Tones beside the motion's own multiplier can take its place in the fit.
        let alone = Steps::new(snapshots, noise.max(bounds.rounding), bounds.softening, &[]);
        let surer = |it: &Self| {
            it.residual < CLOSE_FIT && found.is_none_or(|found| it.scatter < 0.7 * found.scatter)
        };
        (alone
            .and_then(|it| Self::of(&it, dying, bounds))
            .filter(surer))
        .or(found)
    }

    fn of(steps: &Steps, dying: bool, bounds: &Bounds) -> Option<Self> {
        // A few steps determine a rich map only loosely. A plainer one may do, if it agrees.
        let mut best: Option<Self> = None;

        for rank in (1..=steps.rank()).rev().take(4) {
            let Some(fit) = steps.fit(rank).filter(|it| it.residual < POOR_FIT) else {
                continue;
            };
            let improves = |next: &Self| {
                best.is_none_or(|best| {
                    next.scatter < 0.7 * best.scatter
                        && (next.growth() - best.growth()).abs() < 0.5 * best.scatter
                })
            };
            best = Self::dominant(&fit, dying, bounds)
                .filter(improves)
                .or(best);
            if best.is_some_and(|best| {
                best.scatter < SUFFICIENT_SCATTER * bounds.periods * best.multiplier.norm()
            }) {
                break;
            }
        }
        best
    }

    /// The dominant multiplier of `fit`, to snapshots that may be known to be `dying`.
    fn dominant(fit: &Fit, dying: bool, bounds: &Bounds) -> Option<Self> {
        let (residual, pairs) = (fit.residual, fit.pairs);
        let modulus = |it: &Component| it.multiplier.norm();
        let own = own_components(fit, dying, bounds);
        let strongest = *own
            .iter()
            .max_by(|a, b| a.final_size.total_cmp(&b.final_size))?;
        let is_faint = |it: &Component| it.final_size < FAINT * strongest.final_size;
        // Where the verdict is plain without it, a rough modulus does no harm.
        let vague = VAGUE * (bounds.periods * if dying { 2.0 } else { 1.0 }).min(4.0);
        // The square of a growing motion grows faster, and loss of contact adds a trace of it.
        let credible = (own.iter())
            .filter(|it| it.scatter < vague * modulus(it))
            .filter(|it| !(is_faint(it) && modulus(strongest) > 1.0));
        let least = |it: &Component| modulus(it) - it.scatter;
        let dominant = *credible.max_by(|a, b| least(a).total_cmp(&least(b)))?;
        let rivals = own.iter().filter(|it| !is_faint(it));
        let scatter = (rivals.map(|rival| modulus(rival) - modulus(dominant)))
            .fold(dominant.scatter, f64::max);
        (scatter < vague * modulus(dominant)).then(|| Self {
            multiplier: dominant.multiplier,
            scatter,
            bend: bounds.sensitivity(modulus(dominant)) * bounds.softening * dominant.peak,
            frequency: strongest_frequency(dominant, bounds.grid),
            angle_only: false,
            faint: is_faint(dominant),
            residual,
            pairs,
            driven: fit.driven,
        })
    }

    pub fn angle_alone(self) -> Self {
        Self {
            angle_only: true,
            ..self
        }
    }

    pub fn growth(&self) -> f64 {
        self.multiplier.norm() - 1.0
    }

    /// The factor by which the motion changes over the steps that it rests on.
    pub fn change(&self) -> f64 {
        self.multiplier.norm().powi(self.pairs as i32)
    }

    /// About a 95% bound on the error of the modulus.
    pub fn uncertainty(&self) -> f64 {
        self.scatter.hypot(self.bend)
    }

    /// The verdict that the fit alone allows.
    pub fn verdict(&self) -> Verdict {
        let uncertainty = 1.2 * self.scatter + 1e-5;
        match self.growth() {
            growth if growth > uncertainty && (!self.faint || self.change() > 2.0) => {
                Verdict::Chatter
            }
            // Loss of contact can damp a large vibration where a small one grows.
            growth if growth < -uncertainty && (growth < -self.bend || self.change() < 0.5) => {
                Verdict::Stable
            }
            _ => Verdict::Undecided,
        }
    }
}

/// The components of `fit` less those that are steady interference.
fn own_components<'a>(fit: &'a Fit, dying: bool, bounds: &Bounds) -> Vec<&'a Component> {
    let mut own: Vec<&Component> = fit.components.iter().collect();
    let largest = own.iter().fold(0.0, |most, it| it.size.max(most));
    let slack =
        |it: &Component, most: f64| (2.0 * it.scatter).min(most) + STEADY_CHANGE / fit.pairs as f64;
    // A tone with a shape of its own needs no input: the map takes it for a motion.
    for tone in &bounds.tones {
        let (steady, tolerance) = (tone.multiplier(), tone.tolerance);
        let distance = |it: &Component| (it.multiplier - steady).norm();
        own.sort_by(|a, b| distance(b).total_cmp(&distance(a)));
        let [.., next, nearest] = own[..] else { break };
        // A short signal does not tell hum from drift, and gives neither its true multiplier.
        let most = if steady.re > 0.9 { 0.2 } else { 0.03 };
        // At the boundary a flip has this very multiplier. Runout rings only beside another.
        let flips = (steady + 1.0).norm() < 1e-9
            && distance(next) > 0.2
            && strongest_frequency(nearest, bounds.grid) > bounds.resonance;
        if distance(nearest) < slack(nearest, most) + tolerance && !flips {
            own.pop();
        }
    }
    // The samples beat against the teeth, which forces weak tones of other frequencies.
    let is_beat = |it: &Component| {
        it.size < WEAK * largest && (it.multiplier.norm() - 1.0).abs() < slack(it, 1.0)
    };
    own.retain(|it| it.size >= TRACE * largest);
    own.retain(|it| !(is_beat(it) || dying && it.multiplier.norm() >= 1.0));
    own
}

/// A multiplier fixes the frequency up to multiples of the stride's own. This is the strongest of
/// those in the component's shape, in Hz.
fn strongest_frequency(component: &Component, grid: Grid) -> f64 {
    let per_phase = grid.spacing / grid.stride;
    let phases = component.shape.len() / grid.axes;
    // Over whole strides, the lines do not leak into each other.
    let used = ((phases as f64 * per_phase + 1e-6).floor().max(1.0) / per_phase).round() as usize;
    let exponent = component.multiplier.ln();
    let power = |line: i32| {
        let back = ((exponent + Complex::new(0.0, TAU * f64::from(line))) * per_phase).exp();
        let (mut sums, mut phasor) = ([Complex::default(); 3], Complex::from(1.0));
        for values in component.shape.chunks_exact(grid.axes).take(used) {
            for (sum, value) in sums.iter_mut().zip(values) {
                *sum += value * phasor;
            }
            phasor *= back;
        }
        (line, sums.iter().map(Complex::norm_sqr).sum::<f64>())
    };
    let highest = (0.5 / per_phase) as i32;
    let lines = (-highest..highest.max(1)).map(power);
    let (line, _) = lines.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
    (exponent.im / TAU + f64::from(line)).abs() / grid.stride
}
