//! `support.track`: measuring the part's frequencies in the cut, and keeping the law designed for them.
//!
//! Time goes by in *looks*, a few of which make a window. Each window is fitted, and each law designed,
//! on a thread of its own. In lock-step time the result is waited for at a fixed look, and in real time
//! it is taken when it is ready. The loop gets a new law only between two windows, since the change of
//! the forced vibration would drown the dither.

use std::f64::consts::TAU;
use std::fmt;
use std::thread::JoinHandle;

use controller::record::{CycleRecord, Sample};
use controller::{Loss, Specification};
use serde::Serialize;
use sim_core::cutting::{Cut, Process};
use sim_core::dither::Dither;
use sim_core::harmonics::true_frequency;
use sim_core::law::{FilterBank, Law};
use sim_core::stability::tracking::{Drift, Sighting, retune};
use sim_core::structure::Mode;
use sim_core::support::SupportSensor;
use units::Length;

use super::redesign::{Brief, Checked, model_at};
use crate::config::{Model, Setup};
use crate::error::Result;

/// The dither's default: this share of the feed per tooth, and at most this share of the force limit.
const FAINT: f64 = 0.01;
/// It is played around so many modes, and below this share of the law's rate.
const MODES: usize = 6;
const OF_RATE: f64 = 0.4;
/// How far the spindle may be off its speed, relative.
const SPEED_TOLERANCE: f64 = 0.055;
/// The time for a new law's transient to die, and the time that a design is given, in s.
const SETTLING: f64 = 0.03;
const DESIGN_TIME: f64 = 0.8;
/// A design serves this share of the path, or twice the time that it takes to come if that is more.
const STRETCH: f64 = 1.0 / 12.0;
/// The law is designed anew when a frequency is this far from the design's, relative. The law in force
/// must be stable this far around the estimate.
const MOVED: f64 = 0.01;
/// The least and the most error of each frequency that a design allows for.
const UNCERTAINTY: (f64, f64) = (0.02, 0.03);
/// A window may lack this share of its samples. Tracking is lost after so many useless ones in a row.
const GAPS: f64 = 0.02;
const MISSES: u32 = 5;
/// The most estimates in a result. Beyond that, every other one makes way.
const KEPT: usize = 4096;

/// What tracking found. docs/support.md describes each key.
#[derive(Debug, Clone, Default, Serialize)]
pub struct TrackingReport {
    /// One for each window that was used.
    pub estimates: Vec<Estimate>,
    /// Windows that were broken, or that the model did not explain.
    pub unused_windows: u32,
    /// Designs that passed their check.
    pub designs_used: u32,
    /// Designs that did not, or that were not found.
    pub designs_rejected: u32,
    /// The least of the used designs' critical depths, each counted up to twice the cut's.
    pub least_critical_depth_m: Option<f64>,
}

/// The frequencies in the middle of one window.
#[derive(Debug, Clone, Serialize)]
pub struct Estimate {
    pub time_s: f64,
    pub position_m: f64,
    pub frequencies_hz: Vec<f64>,
    pub uncertainties_hz: Vec<f64>,
}

impl fmt::Display for TrackingReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(last) = self.estimates.last() {
            let each = last.frequencies_hz.iter().zip(&last.uncertainties_hz);
            let each: Vec<_> = each
                .map(|(frequency, doubt)| format!("{frequency:.1} ± {doubt:.1}"))
                .collect();
            write!(out, "{} Hz at the end; ", each.join(", "))?;
        }
        write!(
            out,
            "{} designs used, {} rejected",
            self.designs_used, self.designs_rejected
        )?;
        match self.least_critical_depth_m {
            Some(depth) => write!(
                out,
                "; by the model each holds at least {:.2} mm",
                1e3 * depth
            ),
            None => Ok(()),
        }
    }
}

/// What the supervisor knows at a look.
pub(super) struct Look<'a> {
    pub setup: &'a Setup,
    pub in_force: &'a Specification,
    /// In s.
    pub time: f64,
    /// Where the tool is, and how far it has come since the last look, in m.
    pub position: f64,
    pub travel: f64,
}

/// Work on another thread, and the look at which it is due in lock-step time.
struct Job<T>(u64, JoinHandle<Option<T>>);

impl<T: Send + 'static> Job<T> {
    fn start(due: u64, work: impl FnOnce() -> Option<T> + Send + 'static) -> Option<Self> {
        let thread = std::thread::Builder::new().name("track".into()).spawn(work);
        thread.ok().map(|thread| Self(due, thread))
    }

    /// The outcome of `job` if it has one by this `look`, which is `None` in real time.
    fn harvest(job: &mut Option<Self>, look: Option<u64>) -> Option<Option<T>> {
        let job = job.take_if(|job| look.map_or(job.1.is_finished(), |look| look >= job.0))?;
        Some(job.1.join().ok().flatten())
    }
}

/// What a window has shown.
struct Fit {
    drift: Drift,
    /// The time of cutting at the window's middle, in s.
    at: f64,
    speed_ratio: f64,
    sighting: Sighting,
    estimate: Estimate,
    /// Whether the law in force is still safe.
    is_safe: bool,
}

/// What a law was designed for.
struct Design {
    ratios: Vec<f64>,
    cut: Option<Cut>,
    /// The tool's positions, in m.
    stretch: std::ops::RangeInclusive<f64>,
    bank: Option<FilterBank>,
}

pub(super) struct Tracker {
    is_lock_step: bool,
    /// The time between two looks, in s.
    interval: f64,
    looks: u64,
    /// The looks at which this window began, and at which it ends.
    window: (u64, u64),
    /// The command and the reading of each sample of cutting in this window, unless it was lost.
    samples: Vec<Option<[f64; 2]>>,
    next_cycle: u64,
    /// What was in force in this window.
    acting: Option<Box<Specification>>,
    /// The time of cutting so far, and that at which `drift` holds, in s.
    cut_time: f64,
    drift_time: f64,
    drift: Drift,
    speed_ratio: f64,
    /// The dither at the set-up's speed with that speed in rad/s, and the dither that is played.
    planned: Option<(f64, Dither)>,
    dither: Option<Dither>,
    misses: u32,
    fitting: Option<Job<Fit>>,
    designing: Option<Job<(Design, Checked)>>,
    design: Option<Design>,
    /// Why tracking is lost, until the loop has been told.
    pub lost: Option<Loss>,
    pub report: TrackingReport,
}

impl Tracker {
    /// That of `setup` if it tracks, with a look after every `interval` in s.
    pub fn new(setup: &Setup, interval: f64, is_lock_step: bool) -> Option<Self> {
        setup.model().tracks.then(|| Self {
            is_lock_step,
            interval,
            looks: 0,
            window: (0, 2),
            samples: Vec::new(),
            next_cycle: 0,
            acting: None,
            cut_time: 0.0,
            drift_time: 0.0,
            drift: Drift::new(setup.model().structure.modes.len()),
            speed_ratio: 1.0,
            planned: None,
            dither: None,
            misses: 0,
            fitting: None,
            designing: None,
            design: None,
            lost: None,
            report: TrackingReport::default(),
        })
    }

    /// Refuses a set-up that is to track and cannot, at the start or after any event.
    pub fn check(setup: &Setup) -> Result<()> {
        let models = [setup.model()].into_iter().chain(setup.later_models());
        for model in models.filter(|model| model.tracks) {
            let problem = match (model.law, model.described_support) {
                (Law::Proportional | Law::StateSpace(_), _) => {
                    "only the robust, damper and delayed laws can be designed anew; choose one with `hil-bench tune --law robust`"
                }
                _ if model.emulate || model.described_cut.is_none() => {
                    "it needs a real cut; give [cut] with emulate = false"
                }
                _ if model.second_direction.is_some() => {
                    "it serves a support with one direction; name one in support.direction"
                }
                (_, Some(support)) if support.sensor == SupportSensor::Force => {
                    "it needs the part's motion; set support.sensor = \"position\""
                }
                _ => continue,
            };
            return Err(setup
                .document()
                .error("support.track", format!("{problem}, or remove this key")));
        }
        Ok(())
    }

    /// The `specification` of `model` with the dither, and the frequencies and gains of the latest design.
    pub fn adapt(&self, mut specification: Specification, model: &Model) -> Specification {
        let is_here = |design: &&Design| model.travels || design.stretch.contains(&model.position);
        if let Some(design) = self.design.as_ref().filter(is_here) {
            retune(&mut specification.settings.structure, &design.ratios);
            if let (Law::Robust(_), Some(bank)) = (specification.law(), design.bank) {
                specification = specification.with_law(Law::Robust(bank));
            }
        }
        specification.with_dither(self.dither.filter(|_| model.cut.is_some()))
    }

    /// Takes the next cycle, which ran under `model`.
    pub fn take(&mut self, record: &CycleRecord, samples: &[Sample], model: &Model) {
        let dropped = record.cycle - std::mem::replace(&mut self.next_cycle, record.cycle + 1);
        let is_sound = record.trouble.is_none() && record.sound;
        let is_cutting = record.controls.cutting || (!is_sound && !self.samples.is_empty());
        let (Some(support), Some(timing), true) = (model.support, model.timing, is_cutting) else {
            // A window is one unbroken cut.
            return self.samples.fill(None);
        };
        if dropped > 0 {
            self.samples.fill(None);
        }
        self.cut_time += timing.period * (dropped + 1) as f64;
        let both = |sample: &Sample| {
            is_sound.then(|| {
                [sample.force, sample.reading.position].map(|signal| signal[support.direction])
            })
        };
        self.samples.extend(samples.iter().map(both));
    }

    /// Takes a look. Returns whether the loop must be told something by the next.
    pub fn look(&mut self, look: &Look<'_>) -> bool {
        self.looks += 1;
        let now = self.is_lock_step.then_some(self.looks);
        if let Some(fit) = Job::harvest(&mut self.fitting, now) {
            self.follow(fit, look);
        }
        let mut has_changed = false;
        if self.looks + 1 == self.window.1 {
            self.acting = Some(Box::new(*look.in_force));
            let dither = self.dither_for(look);
            has_changed = std::mem::replace(&mut self.dither, dither) != dither;
            match Job::harvest(&mut self.designing, now) {
                Some(Some((design, Checked { bank, depth }))) => {
                    tracing::debug!(time_s = look.time, depth = %Length(depth), "a new law");
                    let least = self.report.least_critical_depth_m.get_or_insert(depth);
                    *least = least.min(depth);
                    self.report.designs_used += 1;
                    (self.design, has_changed) = (Some(Design { bank, ..design }), true);
                }
                Some(None) => self.report.designs_rejected += 1,
                None => {}
            }
        } else if self.looks == self.window.1 {
            self.end_window(look);
        }
        has_changed || self.lost.is_some()
    }

    /// The dither for the next window.
    fn dither_for(&mut self, look: &Look<'_>) -> Option<Dither> {
        let (model, settings) = (look.setup.model(), &look.in_force.settings);
        let (cut, support) = model.cut.zip(model.support)?;
        if self.planned.is_none_or(|(speed, _)| speed != cut.speed) {
            let feed = match cut.process {
                Process::Milling(milling) => milling.feed_per_tooth,
                Process::Interrupted(_) => settings.limits.displacement / 10.0,
            };
            let force = feed * settings.structure.static_stiffness(support.direction);
            let force = model
                .track_force
                .unwrap_or(FAINT * force.min(settings.limits.force));
            // A mode that has its node here will not have it further on.
            let mut modes: Vec<_> = model.structure.modes.to_vec();
            modes.retain(|mode| model.travels || mode.shape[support.direction] != 0.0);
            modes.sort_by(|a, b| a.stiffness.total_cmp(&b.stiffness));
            let modes: Vec<_> = modes.iter().take(MODES).map(Mode::frequency).collect();
            self.planned = Some((
                cut.speed,
                Dither::new(&cut, &modes, OF_RATE / support.period, force),
            ));
        }
        self.planned
            .map(|(_, dither)| dither.faster(self.speed_ratio))
    }

    fn end_window(&mut self, look: &Look<'_>) {
        let needed = self
            .planned
            .map_or(0.0, |(_, dither)| (1.0 + SPEED_TOLERANCE) * dither.period());
        let next = (((needed + SETTLING) / self.interval).ceil() as u64).max(3);
        let (start, end) = std::mem::replace(&mut self.window, (self.looks, self.looks + next));
        let samples = std::mem::take(&mut self.samples);
        let Some(acting) = self.acting.take() else {
            return;
        };
        let (Some(&dither), Some(mut cut)) = (acting.dither(), acting.settings.cut) else {
            return;
        };
        let step = acting.settings.timing.sample_period();
        if 2.0 * samples.len() as f64 * step < (end - start) as f64 * self.interval {
            return;
        }
        let turn = TAU / (cut.speed * self.speed_ratio * step);
        let samples = mended(&samples, (dither.period() / step).round() as usize, turn);
        let (Some(samples), None) = (samples, &self.fitting) else {
            return self.miss();
        };
        let ago = dither.period() / 2.0;
        let (at, time_s) = (self.cut_time - ago, look.time - ago);
        let position = self.ahead(look, -ago);
        let (mut drift, setup) = (self.drift_at(at), look.setup.clone());
        self.fitting = Job::start(self.looks + 1, move || {
            let (model, acting) = (model_at(&setup, position, &[])?, acting.system().ok()?);
            let mut system = acting;
            (system.supported.structure, system.places) = (model.structure, model.places);
            system.supported.assumed_stiffness = Some(acting.directions().first()?.1);
            let readings: Vec<f64> = samples.iter().map(|sample| sample[1]).collect();
            let nominal = cut.speed / TAU;
            let comb = true_frequency(&readings, step, nominal, cut.teeth, SPEED_TOLERANCE);
            let speed_ratio = comb.map_or(1.0, |comb| comb.frequency / nominal);
            cut.speed *= speed_ratio;
            let sighting = drift.take(&system, &cut, &dither, &samples, step);
            let in_hertz = |ratios: Vec<f64>| {
                model
                    .structure
                    .modes
                    .iter()
                    .zip(ratios)
                    .map(|(mode, ratio)| mode.frequency() * ratio)
                    .collect()
            };
            let estimate = Estimate {
                time_s,
                position_m: position,
                frequencies_hz: in_hertz(drift.ratios()),
                uncertainties_hz: in_hertz(drift.uncertainties()),
            };
            retune(&mut system.supported.structure, &drift.ratios());
            let is_safe = system.tolerates(MOVED, Some(cut.tooth_period()));
            Some(Fit {
                drift,
                at,
                speed_ratio,
                sighting,
                estimate,
                is_safe,
            })
        });
        if self.fitting.is_none() {
            self.miss();
        }
    }

    /// Where the tool is after a `time` in s.
    fn ahead(&self, look: &Look<'_>, time: f64) -> f64 {
        let model = look.setup.model();
        match model
            .part
            .path()
            .filter(|_| model.travels)
            .map(|path| path.positions())
        {
            Some([first, .., last]) => {
                (look.position + look.travel * time / self.interval).clamp(*first, *last)
            }
            _ => model.position,
        }
    }

    /// The length of a window, in s.
    fn window_time(&self) -> f64 {
        (self.window.1 - self.window.0) as f64 * self.interval
    }

    /// The estimate for a `time` of cutting, in s.
    fn drift_at(&self, time: f64) -> Drift {
        self.drift
            .after((time - self.drift_time).max(0.0) / self.window_time())
    }

    fn miss(&mut self) {
        self.report.unused_windows += 1;
        self.misses += 1;
        if self.misses >= MISSES {
            self.lose(Loss::Unclear);
        }
    }

    fn lose(&mut self, loss: Loss) {
        (self.lost, self.misses, self.designing) = (Some(loss), 0, None);
        self.drift.unlock();
    }

    fn follow(&mut self, fit: Option<Fit>, look: &Look<'_>) {
        let Some(fit) = fit else { return self.miss() };
        self.speed_ratio = fit.speed_ratio;
        match fit.sighting {
            Sighting::Followed => self.misses = 0,
            Sighting::Jumped(mode) => {
                return self.lose(Loss::Jump(fit.estimate.frequencies_hz[mode]));
            }
            _ => return self.miss(),
        }
        (self.drift, self.drift_time) = (fit.drift, fit.at);
        let estimates = &mut self.report.estimates;
        if estimates.len() == KEPT {
            *estimates = estimates.drain(..).step_by(2).collect();
        }
        estimates.push(fit.estimate);
        if !fit.is_safe {
            self.lose(Loss::NoLaw);
        } else if self.designing.is_none() {
            self.order_design(look);
        }
    }

    /// Starts a design, unless the one in force will do until one that is started a window later.
    fn order_design(&mut self, look: &Look<'_>) {
        let (model, window) = (look.setup.model(), self.window_time());
        let mut due = self.window.1 - 1;
        while (due.saturating_sub(self.looks) as f64) * self.interval < DESIGN_TIME {
            due += self.window.1 - self.window.0;
        }
        let lead = (due + 1 - self.looks) as f64 * self.interval;
        let will_do = |design: &Design| {
            let ratios = self.drift_at(self.cut_time + lead).ratios();
            let is_near = |(now, then): (&f64, &f64)| (now / then - 1.0).abs() < MOVED;
            design.cut == model.cut
                && design
                    .stretch
                    .contains(&self.ahead(look, lead + 0.9 * window))
                && ratios.iter().zip(&design.ratios).all(is_near)
        };
        if self.design.as_ref().is_some_and(will_do) {
            return;
        }
        let path = model.part.path().map_or(&[][..], |path| path.positions());
        let crossing = match path {
            [first, .., last] if look.travel > 0.0 => {
                STRETCH * (last - first) / look.travel * self.interval
            }
            _ => 0.0,
        };
        // Further ahead than a few windows, the rates say little.
        let span = (crossing.max(2.0 * lead) / window).round() * window;
        let drift = |share: f64| self.drift_at(self.cut_time + lead + share * span.min(4.0 * lead));
        let stages = [0.0, 0.5, 1.0]
            .map(|share| (self.ahead(look, lead + share * span), drift(share).ratios()));
        let doubt = self.drift.uncertainties().into_iter().fold(0.0, f64::max);
        let design = Design {
            ratios: stages[1].1.clone(),
            cut: model.cut,
            stretch: stages[0].0..=stages[2].0,
            bank: None,
        };
        let brief = Brief {
            setup: look.setup.clone(),
            stages,
            uncertainty: (MOVED + doubt).clamp(UNCERTAINTY.0, UNCERTAINTY.1),
            speed_ratio: self.speed_ratio,
            bank: self.design.as_ref().and_then(|design| design.bank),
        };
        self.designing = Job::start(due, move || Some((design, brief.design()?)));
    }
}

/// The last `count` of `samples`, unless too many were lost. Those are taken from a `turn` of so many
/// samples before or after, which has the same forced vibration.
fn mended(samples: &[Option<[f64; 2]>], count: usize, turn: f64) -> Option<Vec<[f64; 2]>> {
    let window = samples.len().checked_sub(count)?..samples.len();
    let lost = samples[window.clone()]
        .iter()
        .filter(|sample| sample.is_none())
        .count();
    let nearest = |index: usize| {
        let mut turns = [0.0, -1.0, 1.0, -2.0, 2.0, -3.0, 3.0].into_iter();
        turns.find_map(|turns| {
            *samples.get(index.checked_add_signed((turns * turn).round() as isize)?)?
        })
    };
    (lost as f64 <= GAPS * count as f64).then(|| window.map(nearest).collect())?
}
