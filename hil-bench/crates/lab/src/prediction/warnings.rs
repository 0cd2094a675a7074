//! What a reader must know before trusting a prediction.

use std::f64::consts::TAU;

use sim_core::cutting::{ChipLaw, Cut, Process};
use sim_core::stability::{Method, Options, Solver, System};
use units::{Length, Speed, Time};

use crate::config::{Model, Setup, Truth};

/// A vibration has died out once it has decayed by e to this power.
const DIED_OUT: f64 = 10.0;

/// What was predicted.
#[derive(Debug, Clone, Copy)]
pub struct Subject<'a> {
    /// The structure, with its support if that was taken into account.
    pub system: &'a System,
    /// The model of the cut.
    pub method: Method,
    /// The spindle speeds, in rad/s; none if no cut was solved.
    pub speeds: &'a [f64],
    /// The depths that the result speaks of, in m.
    pub depths: &'a [f64],
}

impl Subject<'_> {
    /// The warnings of `setup` itself, and where this prediction for it departs from a run.
    pub fn warnings(&self, setup: &Setup) -> Vec<String> {
        let (model, truth) = (setup.model(), setup.truth());
        let mut warnings = setup.warnings();
        if truth.structure != model.structure
            || truth.delivered_gain != 1.0
            || truth.latency_error != 0.0
            || (setup.simulation().has_signal_path() && !model.emulate)
        {
            warnings.push(
                "This is for the simulated plant, with the errors of [simulation].".to_owned(),
            );
        }
        if setup.simulation().robot.is_some() {
            warnings.push(
                "This has the robot's moving mass and viscous friction, but not its dry friction, \
                 its arm or its contact; `hil-bench sweep` measures with them."
                    .to_owned(),
            );
        }
        if setup.has_fmu() {
            warnings.push(
                "This is for the modes that the set-up states, not for its FMU; \
                 `hil-bench calibrate` finds those of the FMU."
                    .to_owned(),
            );
        } else if setup.simulation().has_signal_path() && model.emulate {
            warnings.push(
                "This leaves out [simulation.actuator] and [simulation.sensor], which a run meets; \
                 `hil-bench calibrate` finds them."
                    .to_owned(),
            );
        }
        if model.pass().is_some() {
            let position = Length(model.position);
            warnings.push(format!("Unless it speaks of the whole pass, this is for the tool at {position}; `hil-bench lobes` covers the pass."));
        }
        if setup.later_models().any(|later| later != model) {
            warnings.push("This is for the start of the run, before any event.".to_owned());
        }
        warnings.extend(self.of_support(model, truth).into_iter().flatten());
        if let Some(cut) = model.described_cut.filter(|_| !self.speeds.is_empty()) {
            let found = [
                lateness(model, truth),
                runout(&cut)
                    .filter(|_| self.method != Method::FiniteContact || !loses_contact(&cut)),
                self.transient(&cut),
                self.long_contact(&cut),
            ];
            warnings.extend(found.into_iter().flatten());
            warnings.extend(self.extrapolation(setup, &cut));
        }
        warnings
    }

    fn of_support(&self, model: &Model, truth: &Truth) -> [Option<String>; 2] {
        let Some(support) = self.system.supported.support else {
            let advice = "The support is not enabled, so it is left out; \
                --set support.enabled=true includes it.";
            return [model.described_support.map(|_| advice.to_owned()), None];
        };
        let Some(timing) = model.timing else {
            return [None, None];
        };
        let believed = model.under(Some(support));
        let waits = !model.emulate && self.system.law.is_none();
        let unrunnable = timing.check_support_period(&believed, waits).err();
        let unrunnable = unrunnable
            .map(|it| format!("The loop cannot run this support period: {}.", it.problem));
        // In a real cut every law reads measured samples, and the solver holds its estimator.
        let mispredicted = (timing.compensate && model.emulate && truth.structure != model.structure).then(|| {
            format!(
                "The loop predicts {} ahead with its own model; the error that a wrong model adds \
                 there is left out.",
                Time(timing.latency())
            )
        });
        [unrunnable, mispredicted]
    }

    fn transient(&self, cut: &Cut) -> Option<String> {
        let (speed, _) = extremes(self.speeds)?;
        let solver = Solver::of(self.system, &Cut { speed, ..*cut }, Options::default()).ok()?;
        let below = solver.idle_decay_rate() * TAU / (DIED_OUT * cut.teeth as f64);
        (contact_ratio(cut) < 1.0 && speed < below).then(|| {
            format!(
                "Below {}, vibration dies out between teeth. A cut that is stable in the long run \
                 can then still vibrate strongly for many teeth, so stay well below the limit.",
                Speed(below)
            )
        })
    }

    fn long_contact(&self, cut: &Cut) -> Option<String> {
        let contact = contact_ratio(cut);
        (self.method != Method::FiniteContact && contact > 0.25).then(|| {
            format!(
                "A tooth cuts for {:.0}% of the tooth period, which is far from an impact; use the \
                 finite-contact method.",
                100.0 * contact
            )
        })
    }

    /// What the set-up would warn of if its cut had the greatest or the least speed, or depth.
    pub fn extrapolation(&self, setup: &Setup, cut: &Cut) -> Vec<String> {
        if !matches!(cut.process, Process::Milling(it) if matches!(it.law, ChipLaw::Power { .. })) {
            return Vec::new();
        }
        let (known, start) = (setup.warnings(), setup.without_events());
        let outside = |name: &str, values: &[f64], text: fn(f64) -> String| {
            let (key, (least, greatest)) = (format!("cut.{name}"), extremes(values)?);
            let prefix = format!("{key}: ");
            [greatest, least]
                .into_iter()
                .filter_map(|value| start.with(&key, text(value)).ok())
                .flat_map(|moved| moved.warnings())
                .filter(|warning| !known.contains(warning))
                .find_map(|warning| {
                    let reason = warning.strip_prefix(&prefix)?;
                    Some(format!("Not every {name} here is covered: {reason}."))
                })
        };
        let found = [
            outside("speed", self.speeds, |it| Speed(it).exact()),
            outside("depth", self.depths, |it| Length(it).exact()),
        ];
        found.into_iter().flatten().collect()
    }
}

/// The least and the greatest of the `values` that are positive.
fn extremes(values: &[f64]) -> Option<(f64, f64)> {
    let positive = || values.iter().copied().filter(|value| *value > 0.0);
    positive().reduce(f64::min).zip(positive().reduce(f64::max))
}

/// For how many tooth periods a tooth is in the work.
fn contact_ratio(cut: &Cut) -> f64 {
    match &cut.process {
        Process::Interrupted(it) => it.contact_ratio,
        Process::Milling(milling) => {
            let (entry, exit) = milling.engagement();
            (exit - entry + milling.helix_lag() * cut.depth) * cut.teeth as f64 / TAU
        }
    }
}

fn lateness(model: &Model, truth: &Truth) -> Option<String> {
    let uncompensated = model
        .timing
        .filter(|it| !it.compensate)
        .map_or(0.0, |timing| timing.latency() + model.actuator.lag);
    let late = uncompensated + truth.latency_error;
    (model.emulate && late != 0.0).then(|| {
        format!(
            "This is for the intended cut. In a run the emulated cutting force comes about {} {}, \
             which is left out and can move the limit greatly; `hil-bench sweep` measures it.",
            Time(late.abs()),
            if late > 0.0 { "late" } else { "early" },
        )
    })
}

fn loses_contact(cut: &Cut) -> bool {
    matches!(&cut.process, Process::Milling(it) if it.loss_of_contact)
}

fn runout(cut: &Cut) -> Option<String> {
    let Process::Milling(milling) = &cut.process else {
        return None;
    };
    let runout = |tooth: usize| {
        milling
            .runout
            .get(tooth % cut.teeth)
            .copied()
            .unwrap_or(0.0)
    };
    let step = (0..cut.teeth)
        .map(|tooth| runout(tooth) - runout(tooth + 1))
        .fold(0.0, f64::max);
    let share = step / milling.peak_chip();
    (share > 0.1).then(|| {
        format!(
            "Runout lifts a tooth out of the cut for {} of its pass. The prediction has every \
             tooth cutting.",
            if share >= 1.0 { "all" } else { "part" }
        )
    })
}
