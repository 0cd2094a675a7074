//! What a `[bus]` table may leave out: the standard devices and wiring, and the place of a drive.

use controller::Settings;
use controller::ethercat::Signal;
use controller::plant::SimulatedRig;
use units::{Dimension, Force, Length, Value};

use super::needs::{analog, is_needed};
use crate::config::check::{Checked, require};
use crate::config::{Binding, BusTable, DeviceTable, DriveBinding};
use crate::error::Problem;

/// The devices so far, each with the channels taken.
struct Rail(Vec<(&'static str, usize)>);

impl Rail {
    /// A spare channel of a `model` with `channels` channels.
    fn spare(&mut self, model: &str, channels: usize) -> Option<Binding> {
        let device = self
            .0
            .iter()
            .position(|&(name, taken)| name == model && taken < channels)?;
        self.0[device].1 += 1;
        Some(Binding {
            device,
            channel: Some(self.0[device].1),
            ..Binding::default()
        })
    }

    /// A spare channel, or the first of a new device.
    fn take(&mut self, model: &'static str, channels: usize) -> Binding {
        self.spare(model, channels).unwrap_or_else(|| {
            self.0.push((model, 1));
            Binding {
                device: self.0.len() - 1,
                channel: Some(1),
                ..Binding::default()
            }
        })
    }
}

/// What [`complete`] has filled in.
#[derive(Default)]
pub(super) struct Filled {
    /// For each device, the key of the table that describes it.
    pub device_keys: Vec<String>,
    /// The keys whose scales were derived from the limits.
    pub assumed: Vec<&'static str>,
    /// Those of them that a real interface refuses: the drives that the user named.
    pub guessed: Vec<&'static str>,
}

/// Gives `table` its devices if it has none, and each drive its device, axis and scales.
pub(super) fn complete(
    table: &mut BusTable,
    settings: &Settings,
    simulation: &SimulatedRig,
) -> Checked<Filled> {
    let mut filled = Filled::default();
    let is_standard = table.device.is_none();
    let mut devices = match table.device.take() {
        Some(devices) => devices,
        None => standard_devices(table, settings, simulation, &mut filled.assumed),
    };
    filled.device_keys = (0..devices.len())
        .map(|it| format!("bus.device.{it}"))
        .collect();
    // The device and the axis of the drive before.
    let mut before = None;
    for (_, key, binding) in table.drives() {
        let is_given = binding.is_some();
        if is_standard && settings.robot.is_some() && !is_given {
            *binding = Some(DriveBinding::default());
        }
        let Some(binding) = binding else { continue };
        let within = |problem: Problem| problem.within(format_args!("bus.{key}"));
        let position = place_drive(binding, &mut devices, before, is_standard).map_err(within)?;
        filled.device_keys.resize(devices.len(), String::new());
        if let Some(device_key) = filled.device_keys.get_mut(position)
            && (device_key.is_empty() || binding.profile.is_some())
        {
            *device_key = format!("bus.{key}");
        }
        let next = before
            .filter(|it: &(usize, usize)| it.0 == position)
            .map(|it| it.1 + 1);
        let axis = *binding.axis.get_or_insert(next.unwrap_or(1));
        require((1..=8).contains(&axis), "axis", "must be from 1 to 8").map_err(within)?;
        (binding.device, before) = (Some(position), Some((position, axis)));
        if settings.robot.is_some()
            && (binding.resolution.is_none() || binding.rated_force.is_none())
        {
            filled.assumed.push(key);
            filled.guessed.extend(is_given.then_some(key));
        }
        binding.resolution.get_or_insert(Length(10e-9));
        // A drive takes thousandths of its rated force, and several times that at its peak.
        let rated = settings.limits.force / settings.actuator.gain / 4.0;
        binding.rated_force.get_or_insert(Force(rated));
    }
    table.device = Some(devices);
    Ok(filled)
}

/// The place of a drive's device. One that is named only by its profile is the first such device
/// that the drive `before` has not taken, or else a further one at the end of the bus.
fn place_drive(
    binding: &DriveBinding,
    devices: &mut Vec<DeviceTable>,
    before: Option<(usize, usize)>,
    is_standard: bool,
) -> Checked<usize> {
    let before = before.map(|it| it.0);
    let is_further_axis = binding.axis.is_some_and(|axis| axis > 1);
    require(
        binding.model.is_none() || binding.profile.is_some(),
        "model",
        "picks a device from the ESI file in `profile`; add that, or remove it",
    )?;
    let position = match (binding.device, &binding.profile, before) {
        (Some(position), ..) if !is_standard || position < devices.len() => position,
        (_, None, Some(before)) if is_further_axis => before,
        (_, Some(profile), _) => (0..devices.len())
            .find(|&it| devices[it].profile == *profile && (is_further_axis || Some(it) != before))
            .unwrap_or(devices.len()),
        _ if is_standard => devices.len(),
        _ => {
            return Err(Problem::new(
                "device",
                "give the drive's `device`, or its `profile`",
            ));
        }
    };
    if position == devices.len() && (is_standard || binding.profile.is_some()) {
        devices.push(DeviceTable {
            profile: "CiA402".into(),
            ..DeviceTable::default()
        });
    }
    if let Some((device, profile)) = devices.get_mut(position).zip(binding.profile.as_ref()) {
        device.profile.clone_from(profile);
        device.model = binding.model.clone().or(device.model.take());
    }
    Ok(position)
}

/// An EK1100, an EL3702 and an EL4732, and whatever else the signals need. Those that `table`
/// lacks get their channels there, and the analog ones join the `assumed`.
fn standard_devices(
    table: &mut BusTable,
    settings: &Settings,
    simulation: &SimulatedRig,
    assumed: &mut Vec<&'static str>,
) -> Vec<DeviceTable> {
    let mut rail = Rail(vec![("EK1100", 0), ("EL3702", 0), ("EL4732", 0)]);
    for (signal, key, binding) in table.bindings() {
        if !is_needed(signal, key, settings, simulation) {
            continue;
        }
        let (terminal, digital) = if signal.is_output() {
            ("EL4732", "EL2008")
        } else {
            ("EL3702", "EL1008")
        };
        let standard = match signal {
            Signal::Encoder => rail.take("EL5101", 1),
            Signal::ForceSensor if settings.robot.is_some() => rail.take("ATI-FT", 1),
            _ if signal.is_sampled() => Binding {
                scale: scale_per_volt(signal, settings, simulation),
                ..rail.take(terminal, 2)
            },
            _ => rail
                .spare(terminal, 2)
                .unwrap_or_else(|| rail.take(digital, 8)),
        };
        assumed.extend((binding.is_none() && standard.scale.is_some()).then_some(key));
        binding.get_or_insert(standard);
    }
    let device = |&(name, _): &(&str, usize)| DeviceTable {
        profile: name.into(),
        ..DeviceTable::default()
    };
    rail.0.iter().map(device).collect()
}

/// 10 V is the limit of an output, and a quarter more than that of a sensor.
pub(super) fn scale_per_volt(
    signal: Signal,
    settings: &Settings,
    simulation: &SimulatedRig,
) -> Option<Value> {
    let limit = analog(signal, settings, simulation)?;
    let range = settings.limits.sensor_range();
    let full_scale = match (signal, settings.force_sensor) {
        (Signal::Position(_), _) => 1.25 * limit.si,
        (Signal::ForceSensor, Some(axis)) => {
            (1.25 * limit.si).max(range * settings.structure.static_stiffness(axis))
        }
        _ => limit.si,
    };
    Some(Value {
        si: full_scale / 10.0,
        dimension: limit.dimension.per(Dimension::VOLTAGE),
    })
}
