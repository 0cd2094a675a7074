//! Chooses the modes and the order of the path along one axis, from its driving point.

use std::f64::consts::{PI, TAU};

use super::candidate::{Candidate, Chain, Factor, Resonator};
use super::lines::PRECISION;
use super::poles::Peak;
use super::refine::{Fit, Point, Problem};
use crate::Axis;
use crate::linalg::Complex;
use crate::path::Filter;

/// The most factors in a path, besides its resonances. A half order takes eight sections.
const MAX_FACTORS: usize = 6;
/// Steps of refinement for a first look at a candidate, and for one that is kept.
const SCREENING_STEPS: usize = 7;
const FINAL_STEPS: usize = 60;
/// The least share of the compliance for which a mode above the band is kept.
const MIN_COMPLIANCE_SHARE: f64 = 5e-3;
/// Fits whose scores are this close explain the lines equally well.
const TIE: f64 = 30.0;

/// The search along one axis.
pub(super) struct OrderSelection<'a> {
    pub problem: &'a Problem,
    pub axis: Axis,
    pub step: f64,
    /// Whether to go on. It is asked often.
    pub go_on: &'a dyn Fn() -> bool,
}

/// The best fit, and how far its modes' stiffness may be off.
pub(super) struct Found {
    pub fit: Fit,
    /// Relative, at about 95%.
    pub stiffness_uncertainty: f64,
}

impl OrderSelection<'_> {
    /// The modes at `peaks` behind a bare delay, and how well the response agrees with them in
    /// sign: from 1 down to −1 for one that is reversed.
    pub fn start(&self, peaks: &[Peak]) -> (Candidate, f64) {
        let mode = |peak: &Peak| Resonator {
            pole: [(TAU * peak.frequency).ln(), peak.damping_ratio.ln()],
            shape: self.axis.unit() * peak.compliance.sqrt(),
        };
        let mut candidate = Candidate {
            modes: peaks.iter().map(mode).collect(),
            chains: vec![Chain {
                axis: self.axis,
                delay: 0.0,
                factors: Vec::new(),
            }],
        };
        // Each line's phase behind the modes alone. Low lines count most: the path hardly turns
        // them, and a delay that is a whole period of a mode does not deceive them.
        let mut plain = candidate.plain();
        let first = TAU * peaks[0].frequency;
        let turn = |it: &Point| {
            let (omega, ratio) = (
                it.aliases[0].omega,
                it.value / plain.response(self.axis, self.axis, &it.aliases, &mut []),
            );
            (
                omega,
                ratio / ratio.norm() / (1.0 + (omega / first).powi(2)),
            )
        };
        let turns: Vec<(f64, Complex)> = self.problem.points.iter().map(turn).collect();
        let (low, high) = self.problem.bounds.delay;
        let spacing = (self.step / 2.0).max(PI / 64.0 / first);
        let delays = (0..=((high - low) / spacing) as usize).map(|it| low + it as f64 * spacing);
        let agreement = |delay: f64| {
            turns
                .iter()
                .map(|(omega, turn)| (turn * Complex::cis(omega * delay)).re)
                .sum::<f64>()
        };
        let best = delays
            .map(|delay| (delay, agreement(delay)))
            .max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        let (delay, agreement) = best.unwrap_or_default();
        candidate.chains[0].delay = delay;
        (
            candidate,
            agreement / turns.iter().map(|turn| turn.1.norm()).sum::<f64>(),
        )
    }

    /// Grows the path of `start`, whose delay is right for low frequencies, as `bulk_delay` is
    /// for the whole band.
    pub fn run(&self, start: &Candidate, bulk_delay: f64) -> Found {
        let mut other = start.clone();
        other.chains[0].delay = bulk_delay;
        let first = self.best_of([start.clone(), other]);
        let first = self.sort_out_resonances(first);
        let within_band = self.grow(first.clone());
        let beyond = self
            .with_missed_mode(&first, &within_band)
            .filter(|it| !self.has_trifle(it));
        let mut fits: Vec<Fit> = [within_band].into_iter().chain(beyond).collect();
        fits.sort_by(|a, b| a.score.total_cmp(&b.score));
        let rational = &fits[0];
        // Over the measured band a few lead-lags can pass for a half order, and the other way
        // round. They part below it, which is where the static stiffness is read.
        let mut bare = rational.candidate.clone();
        bare.chains[0]
            .factors
            .retain(|factor| !matches!(factor, Factor::LeadLag(_)));
        let corners = [1.0, 4.0].map(|above| Factor::HalfOrder([bare.modes[0].pole[0] + above]));
        let half_order = (bare != rational.candidate)
            .then(|| self.grow(self.best_of(corners.map(|corner| with(&bare, corner)))));
        fits.extend(half_order);
        fits.sort_by(|a, b| a.score.total_cmp(&b.score));
        let ties = fits[1..].iter().filter(|it| it.score < fits[0].score + TIE);
        let apart = ties.map(|it| (self.compliance(it) / self.compliance(&fits[0]) - 1.0).abs());
        let stiffness_uncertainty = apart.fold(0.0, f64::max).hypot(self.uncertainty(&fits[0]));
        Found {
            fit: self.without_half_order(fits.swap_remove(0)),
            stiffness_uncertainty,
        }
    }

    /// Glances at each of `candidates`, and refines the best.
    fn best_of(&self, candidates: impl IntoIterator<Item = Candidate>) -> Fit {
        let glance = |it| {
            self.problem
                .refine(it, if (self.go_on)() { SCREENING_STEPS } else { 0 }, 0)
        };
        let best = candidates
            .into_iter()
            .map(glance)
            .min_by(|a, b| a.score.total_cmp(&b.score));
        self.problem.refine(
            best.expect("there is a candidate").candidate,
            FINAL_STEPS,
            0,
        )
    }

    /// A mode adds to the others, so a notch lies between two peaks. A resonance of the path
    /// multiplies them, and leaves none. Each peak but the strongest is tried both ways.
    fn sort_out_resonances(&self, mut fit: Fit) -> Fit {
        let rough = |it: &Candidate| {
            self.best_of([self.filter_at(1.0), self.filter_at(3.0)].map(|filter| with(it, filter)))
                .score
        };
        let height = |it: &Resonator| it.shape.peak().powi(2) / it.pole[1].exp();
        let mut score = None;
        for index in (0..fit.candidate.modes.len()).rev() {
            let modes = &fit.candidate.modes;
            if self.is_within_noise(&fit)
                || modes
                    .iter()
                    .all(|mode| height(mode) <= height(&modes[index]))
            {
                continue;
            }
            let mut other = fit.candidate.clone();
            let pole = other.modes.remove(index).pole;
            other.chains[0].factors.push(Factor::Resonance(pole));
            let other = self.problem.refine(other, SCREENING_STEPS, 0);
            if other.score < fit.score {
                let (now, then) = (
                    *score.get_or_insert_with(|| rough(&fit.candidate)),
                    rough(&other.candidate),
                );
                if then < now {
                    (fit, score) = (other, Some(then));
                }
            }
        }
        fit
    }

    /// Adds the factor that helps most and drops what is no longer needed, until nothing helps.
    fn grow(&self, mut fit: Fit) -> Fit {
        for _ in 0..2 * MAX_FACTORS {
            let factors = fit.candidate.chains[0].factors.iter();
            let full = factors
                .filter(|it| !matches!(it, Factor::Resonance(_)))
                .count()
                >= MAX_FACTORS;
            if full || !(self.go_on)() {
                break;
            }
            let next = self.best_of(self.factors().map(|it| with(&fit.candidate, it)));
            if next.score >= fit.score {
                break;
            }
            fit = self.prune(next, false);
        }
        self.prune(fit, true)
    }

    /// Drops factors, and modes `too`, for as long as that improves the score.
    fn prune(&self, mut fit: Fit, too: bool) -> Fit {
        loop {
            let Candidate { modes, chains } = &fit.candidate;
            let fewer_factors = (0..chains[0].factors.len()).map(|index| {
                let mut fewer = fit.candidate.clone();
                let dropped = fewer.chains[0].factors.remove(index);
                fewer.chains[0].delay += stands_for(dropped);
                fewer
            });
            let fewer_modes = (0..modes.len())
                .filter(|_| too && modes.len() > 1)
                .map(|index| {
                    let mut fewer = fit.candidate.clone();
                    fewer.modes.remove(index);
                    fewer
                });
            let fewer: Vec<Candidate> = fewer_factors.chain(fewer_modes).collect();
            match (!fewer.is_empty()).then(|| self.best_of(fewer)) {
                Some(next) if next.score < fit.score => fit = next,
                _ => return fit,
            }
        }
    }

    /// The best fit with one more mode: where `best` falls shortest of the lines, or above the
    /// band, for the compliance of all that lie there. Such a mode lowers the response towards a
    /// notch, as a filter would.
    fn with_missed_mode(&self, first: &Fit, best: &Fit) -> Option<Fit> {
        let bounds = &self.problem.bounds;
        let more = |fit: &Fit, frequency: f64, share: f64| {
            let mut more = fit.candidate.clone();
            let shape = self.axis.unit() * (share * self.compliance(fit)).sqrt();
            more.modes.push(Resonator {
                pole: [frequency, 0.05f64.ln()],
                shape,
            });
            more
        };
        let above = (bounds.modes.1 > bounds.heard + 0.3).then_some(bounds.modes.1);
        if self.is_within_noise(best) {
            return above.map(|it| self.best_of([more(best, it, 0.01)]));
        }
        let shortest = self.ratios(best).max_by(|a, b| a.1.re.total_cmp(&b.1.re));
        let within = shortest
            .filter(|it| it.1.re > 0.5)
            .map(|it| it.0.aliases[0].omega.ln());
        let starts = |frequency| {
            [0.01, 0.03, 0.08, 0.2].map(|it| with(&more(first, frequency, it), self.filter_at(1.0)))
        };
        let starts: Vec<Candidate> = above.into_iter().chain(within).flat_map(starts).collect();
        (!starts.is_empty()).then(|| self.grow(self.best_of(starts)))
    }

    /// Whether `fit` has a mode above the band that is too stiff to matter, and only bends the path.
    fn has_trifle(&self, fit: &Fit) -> bool {
        let mut above = fit
            .candidate
            .modes
            .iter()
            .filter(|mode| mode.pole[0] > self.problem.bounds.heard);
        above.any(|it| it.shape[self.axis].powi(2) < MIN_COMPLIANCE_SHARE * self.compliance(fit))
    }

    /// Each line, with the logarithm of its ratio to `fit`.
    fn ratios(&self, fit: &Fit) -> impl Iterator<Item = (&Point, Complex)> {
        let mut plain = fit.candidate.plain();
        let points = self.problem.points.iter();
        points.map(move |point| {
            (
                point,
                (point.value / plain.response(self.axis, self.axis, &point.aliases, &mut [])).ln(),
            )
        })
    }

    /// What to try next, spread over the band.
    fn factors(&self) -> impl Iterator<Item = Factor> {
        let (low, high) = self.band();
        let top = high.ln();
        let lead_lags = [0.15, 0.45, 0.7, 0.9].map(|part| {
            let middle = low.ln() + part * (high / low).ln();
            Factor::LeadLag([middle + 0.02, middle])
        });
        let lags = [top + 1.0, top - 1.0].map(|it| Factor::Lag([it]));
        lags.into_iter()
            .chain(lead_lags)
            .chain([self.filter_at(0.5), self.filter_at(1.5)])
    }

    /// A pair of poles at this multiple of the highest frequency that was heard.
    fn filter_at(&self, multiple: f64) -> Factor {
        Factor::SecondOrder([(multiple * self.band().1).ln(), 0.7f64.ln()])
    }

    /// The lowest and highest line, in rad/s.
    fn band(&self) -> (f64, f64) {
        let points = &self.problem.points;
        (
            points[0].aliases[0].omega,
            points[points.len() - 1].aliases[0].omega,
        )
    }

    fn is_within_noise(&self, fit: &Fit) -> bool {
        fit.cost < 2.0 * self.problem.points.len() as f64
    }

    /// The static compliance of the modes within the band, in m/N.
    fn compliance(&self, fit: &Fit) -> f64 {
        let heard = fit
            .candidate
            .modes
            .iter()
            .filter(|mode| mode.pole[0] <= self.problem.bounds.heard);
        heard.map(|it| it.shape[self.axis].powi(2)).sum()
    }

    /// What noise and the unseen frequencies below the band leave open of the modes' stiffness.
    fn uncertainty(&self, fit: &Fit) -> f64 {
        let (modes, deviations) = (&fit.candidate.modes, self.problem.deviations(fit));
        let each = modes
            .iter()
            .zip(deviations.chunks(3))
            .filter(|it| it.0.pole[0] <= self.problem.bounds.heard);
        // The errors of neighbouring lines are alike, which about doubles a deviation.
        let scatter: f64 = each
            .map(|(mode, it)| 2.0 * 2.0 * (2.0 * mode.shape[self.axis].abs() * it[2]))
            .sum();
        // A roll-off of half order has lost as much in gain as it lags in phase. So the lag at
        // the lowest line, beyond that of a plain delay, bounds what may be missing there.
        let (plain, low) = (fit.candidate.plain(), self.band().0);
        let lag = |omega: f64| -plain.path(omega).arg();
        let slow = (lag(low) - lag(10.0 * low).min(0.3) / 10.0).abs();
        let modelled = fit.candidate.chains[0]
            .factors
            .iter()
            .any(|factor| matches!(factor, Factor::HalfOrder(_)));
        // What the fit leaves beyond the noise may be a mode that was missed, and that bends the path.
        let beyond = |(point, ratio): (&Point, Complex)| {
            (ratio.norm_sqr().min(1.0) - 9.0 * point.error.powi(2) / point.value.norm_sqr())
                .max(0.0)
        };
        let left =
            (self.ratios(fit).map(beyond).sum::<f64>() / self.problem.points.len() as f64).sqrt();
        // A bend in the path that stays within the lines' precision earns no factor of its own.
        (scatter / self.compliance(fit))
            .hypot(5.0 * PRECISION + left)
            .hypot(if modelled { 0.5 * slow } else { 1.5 * slow })
    }

    /// The same modes, behind a path that the loop can step.
    fn without_half_order(&self, mut fit: Fit) -> Fit {
        let factors = &mut fit.candidate.chains[0].factors;
        let half_order = |it: &mut Factor| matches!(it, Factor::HalfOrder(_));
        let Some(Factor::HalfOrder([corner])) = factors.extract_if(.., half_order).next() else {
            return fit;
        };
        // Its eight rungs span the band that was heard.
        let ((low, high), corner) = (self.band(), corner.exp());
        let ladder = Filter::ladder(
            corner / TAU,
            2.0 * low / corner,
            (high / low).powf(1.0 / 7.0),
        );
        factors.extend(ladder.sections().iter().map(Factor::of));
        let held = 3 * fit.candidate.modes.len();
        self.problem
            .refine(fit.candidate, 3 * SCREENING_STEPS, held)
    }
}

/// `candidate` with one more `factor`, which takes over its share of the delay.
fn with(candidate: &Candidate, factor: Factor) -> Candidate {
    let mut more = candidate.clone();
    more.chains[0].factors.push(factor);
    more.chains[0].delay -= stands_for(factor);
    more
}

/// The pure delay that `factor` passes for, in s.
fn stands_for(factor: Factor) -> f64 {
    match factor {
        Factor::Lag(_) | Factor::SecondOrder(_) => factor.filter().mean_delay(),
        _ => 0.0,
    }
}
