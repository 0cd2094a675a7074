//! From measured responses to the model that the loop will run with.
//!
//! The fit is [`sim_core::identification::calibration`]. Here its result is joined to what the
//! set-up already says: modes beyond the band, the sensor's filter, the gain and the latency.

use controller::settings::{MAX_EXTRA_LATENCY, Specification};
use sim_core::Axis;
use sim_core::identification::calibration::{self, AxisFit, Failure, Model, Response};
use sim_core::path::{Path, SignalPath};
use sim_core::structure::{MAX_MODES, Mode, Structure};

use super::excite::Measured;
use crate::config;

/// A fit that is off by more than this share of the response is no model to run with.
const WORST_FIT: f64 = 0.3;
/// Beyond this share, the sensor's filter as written is tried for the cause.
const POOR_FIT: f64 = 0.01;
/// If the stiffness is more uncertain than this, the band up to a share of the sample rate is tried.
const MAX_STIFFNESS_UNCERTAINTY: f64 = 0.02;
const LOWER_BAND: f64 = 0.2;
/// A peak with more damping is the path's, unless the model's own modes have as much.
const MOST_DAMPING: f64 = 0.2;

/// Why a measurement gives no model.
#[derive(Debug, thiserror::Error)]
pub(super) enum Unfit {
    #[error("{0}; check the amplifier and the sensor, or raise --force")]
    Silent(Failure),
    #[error("{0} between {1:.0} and {2:.0} Hz; widen --band, or raise --force")]
    NoMode(Failure, f64, f64),
    #[error(transparent)]
    Other(Failure),
    #[error("the best fit is off by {:.0}% of the response; try another --force, more --averages or a narrower --band", 100.0 * .0)]
    Poor(f64),
    #[error("the model would have more than {MAX_MODES} modes; narrow --band")]
    TooManyModes,
    #[error("--known mass needs each of the model's {0} modes in the band, and the rig shows {1}")]
    MissingModes(usize, usize),
    #[error(
        "the force sensor does not follow the displacement; check its wiring and sign, or use --known gain"
    )]
    ForceSensor,
}

pub(super) struct Identified {
    /// The modes found. Their masses are for the new gain.
    pub modes: Vec<Mode>,
    /// The model's modes that the chirps could not reach, as they were.
    pub kept: Vec<Mode>,
    pub known: Known,
    /// The new `actuator.gain` over the old.
    pub gain: f64,
    /// What that would be if the model's masses were right.
    pub gain_by_mass: f64,
    /// The whole samples of delay on top of the bus's, in s.
    pub extra_latency: f64,
    /// The path beyond that.
    pub path: SignalPath,
    /// Whether the sensor's filter as written has been dropped, since it did not fit.
    pub dropped_sensor: bool,
    pub estimator_bandwidth: f64,
    /// The fit as it was measured: with the old gain, and behind the old latency.
    pub fitted: Fitted,
    /// How far the chirps that the fit did not use lie from it, as a share of the response.
    pub validation_error: f64,
}

pub(super) struct Fitted {
    pub model: Model,
    pub found: calibration::Identified,
    /// As a share of the response.
    pub error: f64,
}

impl Fitted {
    fn stiffness_uncertainty(&self) -> f64 {
        let each = self
            .found
            .axes
            .iter()
            .map(|axis| axis.stiffness_uncertainty);
        each.fold(0.0, f64::max)
    }
}

impl Identified {
    /// How far the modes' stiffness may be off: relative, at about 95%.
    pub fn stiffness_uncertainty(&self) -> f64 {
        self.fitted
            .stiffness_uncertainty()
            .hypot(self.validation_error)
    }
}

/// Identifies the rig that `measured` came from, which ran under `specification`. `written` has
/// the modes that the result replaces. `go_on` is asked often.
pub(super) fn identify(
    specification: &Specification,
    written: &config::Model,
    measured: &Measured,
    band: (f64, f64),
    known: Known,
    go_on: &dyn Fn() -> bool,
) -> Result<Identified, Unfit> {
    let (settings, timing) = (&specification.settings, &specification.settings.timing);
    let axes: Vec<Axis> = measured.held_back.iter().map(|it| it.input).collect();
    let (replaced, kept): (Vec<Mode>, Vec<Mode>) =
        written.structure.modes.iter().partition(|mode| {
            (band.0..=band.1).contains(&mode.frequency())
                && axes.iter().any(|&axis| mode.shape[axis] != 0.0)
        });
    // An emulated cut is only roughly overdriven against a lag, but takes a path exactly. With a
    // support the lag is a part of the experiment.
    let is_bare_emulation = written.emulate && written.described_support.is_none();
    let lag = if is_bare_emulation {
        0.0
    } else {
        settings.actuator.lag
    };
    let mut given = Model::new(
        structure(&kept)?,
        SignalPath::default(),
        timing.sample_period(),
        lag,
    );
    // The high-passes of an accelerometer and a proof mass are known, and no fit could find them.
    for &axis in &axes {
        let path = &specification.path()[axis];
        given.path[axis] = Path::new(path.actuator.split()[0], path.sensor.split()[0]);
    }
    let bare = given;
    for &axis in &axes {
        given.path[axis].sensor = specification.path()[axis].sensor.with_delay(0.0);
    }
    let most_damping = replaced
        .iter()
        .map(|it| 1.5 * it.damping_ratio())
        .fold(MOST_DAMPING, f64::max)
        .min(0.6);
    let fit = |given: &Model| {
        let whole = fit(
            specification,
            given,
            &measured.responses,
            band,
            most_damping,
            go_on,
        );
        if whole
            .as_ref()
            .is_ok_and(|whole| whole.stiffness_uncertainty() < MAX_STIFFNESS_UNCERTAINTY)
        {
            return whole;
        }
        // A mode beyond half the sample rate folds into the top of the band.
        let mut lower = measured.responses.clone();
        lower.iter_mut().for_each(|it| {
            it.lines
                .retain(|line| line.frequency * given.step < LOWER_BAND)
        });
        match (
            whole,
            fit(specification, given, &lower, band, most_damping, go_on),
        ) {
            (Ok(whole), Ok(lower))
                if whole.stiffness_uncertainty() < 1.5 * lower.stiffness_uncertainty() =>
            {
                Ok(whole)
            }
            (_, Ok(lower)) => Ok(lower),
            (whole, _) => whole,
        }
    };
    let (mut fitted, mut dropped_sensor) = (fit(&given)?, false);
    if fitted.error > POOR_FIT && given != bare {
        let free = fit(&bare)?;
        if free.error < 0.5 * fitted.error {
            (fitted, dropped_sensor) = (free, true);
        }
    }
    if fitted.error > WORST_FIT {
        return Err(Unfit::Poor(fitted.error));
    }

    let mut modes = fitted.found.modes.clone();
    let gain_by_mass = gain_by_mass(&replaced, &modes, &axes);
    let gain = match (known, settings.force_sensor.zip(measured.sensed_stiffness)) {
        (Known::Gain, _) => 1.0,
        (Known::Mass, _) if gain_by_mass.is_finite() => gain_by_mass,
        (Known::Mass, _) => return Err(Unfit::MissingModes(replaced.len(), modes.len())),
        // The sensor reads k x, and the static compliance 1/k is that of all the modes.
        (Known::ForceSensor, Some((axis, stiffness))) => {
            1.0 / structure(&modes)?.static_stiffness(axis)
                / (1.0 / stiffness - 1.0 / given.structure.static_stiffness(axis))
        }
        (Known::ForceSensor, None) => f64::NAN,
    };
    if !(gain.is_finite() && gain > 0.0) {
        return Err(Unfit::ForceSensor);
    }
    for mode in &mut modes {
        (mode.mass, mode.damping, mode.stiffness) =
            (mode.mass * gain, mode.damping * gain, mode.stiffness * gain);
    }

    let (extra_latency, path) = latency_and_path(specification, &fitted);
    let checked = |(held_back, fit): (&Response, &AxisFit)| {
        let highest = fit.lines.last().map_or(0.0, |it| it.frequency);
        let lines = &held_back.lines[..held_back
            .lines
            .partition_point(|line| line.frequency <= highest)];
        fitted.model.misfit(fit.axis, lines)
    };
    let validation_error = measured
        .held_back
        .iter()
        .zip(&fitted.found.axes)
        .map(checked)
        .fold(0.0, f64::max);
    Ok(Identified {
        estimator_bandwidth: estimator_bandwidth(
            specification,
            &fitted,
            &path,
            extra_latency,
            measured,
        ),
        modes,
        kept,
        known,
        gain,
        gain_by_mass,
        extra_latency,
        path,
        dropped_sensor,
        fitted,
        validation_error,
    })
}

fn structure(modes: &[Mode]) -> Result<Structure, Unfit> {
    Structure::new(modes).ok_or(Unfit::TooManyModes)
}

/// The delay on top of the bus's that the loop allowed for while it measured, in s.
fn believed(specification: &Specification) -> f64 {
    let timing = &specification.settings.timing;
    timing.whole_samples(timing.extra_latency) as f64 * timing.sample_period()
}

fn fit(
    specification: &Specification,
    given: &Model,
    responses: &[Response],
    band: (f64, f64),
    most_damping: f64,
    go_on: &dyn Fn() -> bool,
) -> Result<Fitted, Unfit> {
    let believed = believed(specification);
    let delays = -believed..MAX_EXTRA_LATENCY as f64 * given.step - believed;

    let found =
        calibration::identify(responses, given, delays, most_damping, go_on).map_err(|error| {
            match error {
                Failure::Silent(_) => Unfit::Silent(error),
                Failure::NoMode(_) => Unfit::NoMode(error, band.0, band.1),
                _ => Unfit::Other(error),
            }
        })?;
    let mut model = *given;
    model.structure = structure(&[&found.modes[..], &given.structure.modes].concat())?;
    for fit in &found.axes {
        let actuator = fit.path.then(&given.path[fit.axis].actuator);
        model.path[fit.axis].actuator =
            actuator.ok_or(Unfit::Other(Failure::Intricate(fit.axis)))?;
    }
    let error = found
        .axes
        .iter()
        .map(|axis| model.misfit(axis.axis, &axis.lines))
        .fold(0.0, f64::max);
    Ok(Fitted {
        model,
        found,
        error,
    })
}

/// The mobility of the modes that were found nearest to the `written` ones, over theirs. NaN if
/// some have no partner.
fn gain_by_mass(written: &[Mode], found: &[Mode], axes: &[Axis]) -> f64 {
    let mobility = |mode: &Mode| {
        axes.iter()
            .map(|&axis| mode.shape[axis].powi(2))
            .sum::<f64>()
            / mode.mass
    };
    let mut free: Vec<&Mode> = found.iter().collect();
    let partner = |mode: &Mode| {
        let distance = |it: &Mode| (it.frequency() / mode.frequency()).ln().abs();
        let alike = (0..free.len()).filter(|it| free[*it].shape.dot(mode.shape) != 0.0);
        let nearest = alike.min_by(|a, b| distance(free[*a]).total_cmp(&distance(free[*b])));
        nearest.map_or(f64::NAN, |nearest| mobility(free.remove(nearest)))
    };
    written.iter().map(partner).sum::<f64>() / written.iter().map(mobility).sum::<f64>()
}

/// The whole samples of delay that the axes share, in s, and the path beyond them.
fn latency_and_path(specification: &Specification, fitted: &Fitted) -> (f64, SignalPath) {
    let (step, believed) = (fitted.model.step, believed(specification));
    let total = |fit: &AxisFit| {
        let delay = believed + fit.path.delay();
        let nearest = (delay / step).round() * step;
        let bare = fit.path.sections().is_empty();
        // The ideal rig gets no path for the sake of a nanosecond, nor a noisy one for its noise.
        let is_whole = (delay - nearest).abs()
            < (2e-3 * step).max(if bare { 3.0 * fit.delay_deviation } else { 0.0 });
        if is_whole { nearest } else { delay }
    };
    let shared = fitted
        .found
        .axes
        .iter()
        .map(total)
        .fold(f64::INFINITY, f64::min);
    let extra_latency = (shared / step + 1e-6).floor().max(0.0) * step;
    let mut path = SignalPath::default();
    for axis in specification.settings.structure.axes() {
        let fit = fitted.found.axes.iter().find(|it| it.axis == axis);
        let (own, delay) = match fit {
            Some(fit) => (fitted.model.path[axis], total(fit)),
            None => (
                specification.path()[axis],
                believed + specification.path()[axis].delay(),
            ),
        };
        let left = Some(delay - extra_latency)
            .filter(|it| *it > 1e-6 * step)
            .unwrap_or(0.0);
        path[axis] = Path::new(own.actuator.with_delay(left), own.sensor.with_delay(0.0));
    }
    (extra_latency, path)
}

fn estimator_bandwidth(
    specification: &Specification,
    fitted: &Fitted,
    path: &SignalPath,
    extra_latency: f64,
    measured: &Measured,
) -> f64 {
    let timing = &specification.settings.timing;
    let later = extra_latency - believed(specification);
    let mut fits = fitted.found.axes.clone();
    fits.iter_mut().for_each(|fit| fit.advance(later));
    let mut model = fitted.model;
    model.path = *path;
    // A trial's vibration is about a third of the chirps' peak, in root mean square.
    let noise = 3.0 * measured.noise / measured.peak_displacement;
    model.estimator_bandwidth(
        &fits,
        specification.latency().seconds + later,
        noise,
        timing.estimator_bandwidth,
    )
}

/// What fixes the scale. Displacement shows only gain over mass, so one of them must be known.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Known {
    /// actuator.gain is right: find the modal masses.
    Gain,
    /// The modal masses of [plant] are right: find the gain.
    Mass,
    /// The support's force sensor is right: find both.
    ForceSensor,
}
