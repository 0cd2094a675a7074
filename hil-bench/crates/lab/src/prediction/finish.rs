//! What a cut does when it does not chatter: its vibration, its force and the wall that it leaves.

use std::fmt;

use serde::Serialize;
use sim_core::stability::{Refusal, Solver, SteadyMotion};
use units::{Force, Length};

/// The depth is tried in so many steps for where the form error first passes a tolerance, and that
/// step is then halved so often.
const STEPS: u32 = 8;
const HALVINGS: u32 = 12;

/// The steady cut at one speed and depth. A figure is missing if there is no steady cut.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Finish {
    /// The strongest frequency of the vibration that grows fastest, or dies slowest.
    pub chatter_frequency_hz: Option<f64>,
    /// The forced vibration from peak to peak, along the axis where it is largest.
    pub steady_vibration_m: Option<f64>,
    /// The largest resultant cutting force.
    pub peak_force_n: Option<f64>,
    /// The error of the wall where it is largest in size. It is positive where material is left.
    pub form_error_m: Option<f64>,
    /// From the least to the greatest error over the height of the wall.
    pub form_error_spread_m: Option<f64>,
    /// The part of the form error that the support adds, with its desired force.
    pub support_form_error_m: Option<f64>,
}

/// `None` in place of every refusal but an interrupt.
fn unless_refused<T>(answer: Result<T, Refusal>) -> Result<Option<T>, Refusal> {
    match answer {
        Err(Refusal::Interrupted) => Err(Refusal::Interrupted),
        answer => Ok(answer.ok()),
    }
}

impl Finish {
    /// That of `solver` at `depth` in m. `bare` solves the same cut without the support.
    pub(super) fn new(
        solver: &mut Solver,
        bare: Option<Solver>,
        depth: f64,
    ) -> Result<Self, Refusal> {
        let frequency = unless_refused(solver.chatter_frequency(depth))?.flatten();
        let motion = unless_refused(solver.steady_motion(depth))?;
        let bare = bare.map(|mut it| unless_refused(it.steady_motion(depth)));
        let error = |motion: Option<SteadyMotion>| motion?.form_error();
        let both = error(motion).zip(error(bare.transpose()?.flatten()));
        Ok(Self {
            chatter_frequency_hz: frequency,
            steady_vibration_m: motion.map(|it| it.vibration.peak()),
            peak_force_n: motion.map(|it| it.peak_force),
            form_error_m: error(motion),
            form_error_spread_m: motion
                .and_then(|motion| motion.wall)
                .map(|[least, most]| most - least),
            support_form_error_m: both.map(|(with, without)| with - without),
        })
    }

    /// The figures of the steady cut in a few words, if there is one.
    pub(super) fn summary(&self) -> Option<String> {
        let (vibration, force) = self
            .steady_vibration_m
            .zip(self.peak_force_n)
            .filter(|it| it.1 > 0.0)?;
        let mut text = format!("vibration {}, force {}", Length(vibration), Force(force));
        text.extend(
            self.form_error_m
                .map(|it| format!(", form error {}", Length(it))),
        );
        Some(text)
    }
}

impl fmt::Display for Finish {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(frequency) = self.chatter_frequency_hz {
            writeln!(f, "  frequency       {frequency:.1} Hz")?;
        }
        let Some((vibration, force)) = self.steady_vibration_m.zip(self.peak_force_n) else {
            return Ok(());
        };
        if force > 0.0 {
            let (vibration, force) = (Length(vibration), Force(force));
            writeln!(
                f,
                "  steady cut      {vibration} from peak to peak, under at most {force}"
            )?;
        }
        if let Some(error) = self.form_error_m.filter(|it| it.abs() > 1e-12) {
            let meaning = if error > 0.0 {
                "left on the wall"
            } else {
                "cut too deep"
            };
            write!(f, "  form error      {} {meaning}", Length(error.abs()))?;
            if let Some(spread) = self.form_error_spread_m.filter(|it| *it > 0.0) {
                write!(f, ", varying by {} over its height", Length(spread))?;
            }
            if let Some(share) = self.support_form_error_m {
                let verb = if share * error > 0.0 {
                    "adds"
                } else {
                    "takes off"
                };
                write!(f, "; the support {verb} {}", Length(share.abs()))?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}

/// The greatest depth up to `limit` below which the form error stays within `tolerance`, all in m.
pub(super) fn depth_within(
    solver: &mut Solver,
    limit: f64,
    tolerance: f64,
) -> Result<f64, Refusal> {
    let mut holds = |depth: f64| {
        let motion = unless_refused(solver.steady_motion(depth))?;
        Ok(motion.is_some_and(|it| it.form_error().is_none_or(|it| it.abs() <= tolerance)))
    };
    // A support's desired force deflects the part before any cut.
    if !holds(0.0)? {
        return Ok(0.0);
    }
    let mut good = 0.0;
    for mut bad in (1..=STEPS).map(|step| limit * f64::from(step) / f64::from(STEPS)) {
        if holds(bad)? {
            good = bad;
            continue;
        }
        for _ in 0..HALVINGS {
            let middle = (good + bad) / 2.0;
            *if holds(middle)? { &mut good } else { &mut bad } = middle;
        }
        break;
    }
    Ok(good)
}
