//! What the operator should see before arming: each channel's scale, and what is missing.

use controller::ethercat::{DriveObject, Layout, Signal, Wire};
use controller::plant::SimulatedRig;
use rig::device::DeviceDescription;
use units::{Dimension, Force, Length, Time, Value};

use super::needs::dimension;
use super::wiring::Wired;

/// One line for each analog channel and each drive, such as
/// "force_x: 20 N/V on channel 1 of device 2 (EL4732)".
pub(super) fn lines(layout: &Layout, wired: &[Wired], simulation: &SimulatedRig) -> Vec<String> {
    let line = |Wired { key, wire }: &Wired| {
        let device = layout.name(wire.device);
        if let Signal::Drive(drive, DriveObject::TargetPosition) = wire.signal {
            let torque = Signal::Drive(drive, DriveObject::TargetTorque);
            let torque = wired.iter().find(|it| it.wire.signal == torque);
            let rated = torque.map(|it| format!(" and {} rated", Force(1000.0 * it.wire.scale)));
            let (step, rated) = (Length(wire.scale), rated.unwrap_or_default());
            return Some(format!("{key}: {step} a count{rated} on {device}"));
        }
        let scale = analog_scale(layout, wire, dimension(wire.signal, simulation)?)?;
        Some(format!("{key}: {scale} of {device}"))
    };
    wired.iter().filter_map(line).collect()
}

fn analog_scale(layout: &Layout, wire: &Wire, dimension: Dimension) -> Option<String> {
    let profile = layout.devices().get(wire.device)?;
    let entry = wire.place(profile, 1)?.entry;
    let value = |si| match dimension {
        Dimension::LENGTH => Length(si).to_string(),
        _ => Value { si, dimension }.to_string(),
    };
    let scale = match (entry.counts_per_volt, entry.counts_per_newton) {
        (Some(counts), _) => format!("{}/V", value(wire.scale * counts)),
        (_, Some(_)) => "the sensor's own calibration".into(),
        _ => format!("{} a count", value(wire.scale)),
    };
    let channels = profile.channels(wire.signal.is_output());
    let channel = (channels.iter()).position(|it| it.entry.object == wire.object);
    Some(match channel {
        Some(place) => format!("{scale} on channel {}", place + 1),
        None => format!("{scale} on object {}", wire.object),
    })
}

/// What is unsafe about this bus on real hardware. The scales of the `assumed` keys were not given.
pub(super) fn warnings(
    wired: &[Wired],
    assumed: &[&str],
    devices: &[DeviceDescription],
) -> Vec<String> {
    let mut warnings = Vec::new();
    if !assumed.is_empty() {
        warnings.push(format!(
            "the scales of {} were derived from the limits, not from a calibration, so they change \
             with the limits and the real force may be far larger than reported; give them in a \
             [bus] table, which `hil-bench scan` drafts",
            assumed.join(", ")
        ));
    }
    if (wired.iter()).all(|it| it.wire.signal != Signal::EmergencyStop) {
        warnings.push(
            "this rig has no emergency-stop input, so the loop cannot tell when the stop is \
             pressed; wire one, and name it as bus.emergency_stop"
                .into(),
        );
    }
    for Wired { key, wire } in wired {
        let device = &devices[wire.device];
        if let Some(interval) = device.response.conversion_interval_ns {
            let interval = interval as f64 * 1e-9;
            warnings.push(format!(
                "{key}: {} converts only every {}, so its reading is {} old on average",
                device.profile.name,
                Time(interval),
                Time(interval / 2.0)
            ));
        }
    }
    warnings
}
