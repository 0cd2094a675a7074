//! Which signals a set-up needs, and how far each must reach.

use controller::Settings;
use controller::ethercat::Signal;
use controller::plant::{FaultKind, SimulatedRig};
use controller::settings::Spindle;
use sim_core::magnet::Coils;
use units::{Dimension, Value};

/// Whether the set-up cannot run without `signal` under this `key`.
pub(super) fn is_needed(
    signal: Signal,
    key: &str,
    settings: &Settings,
    simulation: &SimulatedRig,
) -> bool {
    let moves = |axis| settings.structure.moves_along(axis);
    match signal {
        Signal::Position(axis) => moves(axis),
        Signal::Force(axis) => moves(axis) && settings.magnet.is_none() && settings.robot.is_none(),
        Signal::Current(axis, coil) => {
            moves(axis)
                && settings
                    .magnet
                    .is_some_and(|magnet| coil == 0 || magnet.coils != Coils::Single)
        }
        Signal::ForceSensor => settings.force_sensor.is_some(),
        Signal::Pulse => matches!(settings.spindle, Spindle::Pulse { .. }),
        Signal::Encoder if key == "feed_encoder" => simulation.feed_resolution.is_some(),
        Signal::Encoder => matches!(settings.spindle, Spindle::Encoder { .. }),
        Signal::EmergencyStop => simulation
            .faults
            .iter()
            .any(|fault| fault.kind == FaultKind::EmergencyStop),
        // Without it the loop could not end a cut that chatters.
        Signal::Cutting => !settings.emulate,
        Signal::Enable => false,
        Signal::Drive(..) => settings.robot.is_some(),
    }
}

/// What a signal measures, if it is analog.
pub(super) fn dimension(signal: Signal, simulation: &SimulatedRig) -> Option<Dimension> {
    match signal {
        Signal::Position(_) if simulation.accelerometer.is_some() => Some(Dimension::ACCELERATION),
        Signal::Position(_) => Some(Dimension::LENGTH),
        Signal::ForceSensor | Signal::Force(_) => Some(Dimension::FORCE),
        Signal::Current(..) => Some(Dimension::CURRENT),
        _ => None,
    }
}

/// The largest magnitude that the settings allow an analog signal.
pub(super) fn analog(
    signal: Signal,
    settings: &Settings,
    simulation: &SimulatedRig,
) -> Option<Value> {
    let si = match signal {
        Signal::Position(_) if simulation.accelerometer.is_some() => {
            settings.accelerometer_range() / 1.25
        }
        Signal::Position(_) => settings.limits.displacement,
        Signal::Force(_) => settings.limits.force / settings.actuator.gain,
        Signal::Current(..) => settings.magnet.map_or(0.0, |magnet| magnet.max_current),
        _ => settings.limits.force,
    };
    dimension(signal, simulation).map(|dimension| Value { si, dimension })
}
