//! What the actuator and the limits leave a law.

use controller::plant::SimulatedRig;
use controller::{Settings, Specification};
use sim_core::magnet::Coils;
use sim_core::stability::tuning::Goal;
use sim_core::stability::tuning::Room;
use units::{Length, with_prefix};

/// The share of a limit that a steady cut may use. Above it the loop starts to watch for a stop.
const OF_LIMIT: f64 = 0.8;
/// The share of what the actuator can give, and of a preload, that a steady cut may use.
const OF_RANGE: f64 = 0.9;
/// The sensor's noise where none is given, as a share of the displacement limit.
const USUAL_NOISE: f64 = 1e-4;

/// The room under `specification` at the speeds of `goal`, with the noise of `simulation`, and what
/// had to be assumed.
pub(crate) fn room(
    specification: &Specification,
    goal: &Goal,
    simulation: &SimulatedRig,
) -> (Room, Vec<String>) {
    let settings = &specification.settings;
    let Settings {
        limits, actuator, ..
    } = settings;
    let desired = settings.support.map_or(0.0, |support| support.force);
    let pull = settings.magnet.map(|magnet| {
        // A swing may peak above the current that the coil stands for ever.
        let current = magnet
            .max_current
            .min(2.0_f64.sqrt() * magnet.rated_current);
        actuator.gain * magnet.force([current, 0.0], 0.0)
    });
    let ranges = actuator.saturation.into_iter().chain(pull);
    let most = ranges.fold(OF_LIMIT * limits.force, |most, it| most.min(OF_RANGE * it));
    let stroke = specification.proof_mass().map(|proof_mass| {
        let slowest = goal.speeds.iter().copied().fold(goal.cut.speed, f64::min);
        let repeats = goal.cut.has_equal_pitch() && !goal.cut.has_runout();
        let teeth = if repeats { goal.cut.teeth } else { 1 };
        OF_LIMIT * proof_mass.force_within_stroke(slowest * teeth as f64 / std::f64::consts::TAU)
    });
    let mut warnings = Vec::from_iter(stroke.filter(|stroke| *stroke < most).map(|stroke| {
        format!(
            "The proof mass's stroke leaves a law {} at the lowest speed.",
            with_prefix(stroke, "N")
        )
    }));
    let most = stroke.map_or(most, |stroke| most.min(stroke));
    let one_way = settings.robot.is_some()
        || settings
            .magnet
            .is_some_and(|magnet| magnet.coils == Coils::Single);

    // A robot on the other side has the same room, mirrored.
    let mirrored = settings.robot.is_some() && desired < 0.0;
    let desired = if mirrored { -desired } else { desired };
    let mut room = Room::default();
    for (place, desired) in [desired, 0.0].into_iter().enumerate() {
        let more = (most - desired).max(0.0);
        let less = if one_way {
            -OF_RANGE * desired
        } else {
            -most - desired
        }
        .min(0.0);
        (room.lowest[place], room.highest[place]) = if mirrored {
            (-more, -less)
        } else {
            (less, more)
        };
    }
    let sample = settings.timing.sample_period();
    room.step = limits
        .slew
        .map_or(room.step, |slew| OF_LIMIT * slew * sample);
    room.noise = match settings.force_sensor {
        Some(axis) => simulation.force_noise / settings.structure.static_stiffness(axis),
        None => simulation
            .noise
            .hypot(simulation.resolution / 12.0_f64.sqrt()),
    };
    let corner = specification
        .integration_corner()
        .filter(|_| settings.force_sensor.is_none());
    if let Some(corner) = corner {
        // What the integration leaves of white noise. It lies near the corner, and counts as white.
        room.noise *= (sample / (6.0 * (std::f64::consts::TAU * corner).powi(3))).sqrt();
    }
    if room.noise == 0.0 {
        room.noise = USUAL_NOISE * limits.displacement;
        let key = settings.force_sensor.map_or(
            corner.map_or("noise", |_| "accelerometer.noise"),
            |_| "force_noise",
        );
        warnings.push(format!(
            "The sensor's noise is taken as {}; simulation.{key} gives the true one.",
            Length(room.noise)
        ));
    }
    if one_way && desired <= 0.0 {
        warnings.push("The actuator acts one way only, so a law needs a positive support.force to swing about.".to_owned());
    }
    (room, warnings)
}
