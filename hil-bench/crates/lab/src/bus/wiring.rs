//! The wires that a `[bus]` table gives the signals of a set-up.

use controller::Settings;
use controller::ethercat::device::AXIS_STRIDE;
use controller::ethercat::profile::{Object, Placed};
use controller::ethercat::{DriveObject, Profile, Signal, Wire};
use controller::io::SUPPORT_DRIVE;
use controller::plant::SimulatedRig;
use rig::device::{DriveJob, mapped_wire};

use super::calibration::{calibrated, ranged};
use super::needs::{analog, dimension, is_needed};
use crate::config::Problem;
use crate::config::check::{Checked, require};
use crate::config::{Binding, BusTable, DriveBinding, TrueWiring};

/// A line on an analog channel is high at this voltage, and reads high from half of it.
const HIGH: f64 = 5.0;

/// A wire, with its key in the table.
#[derive(Debug, Clone, Copy)]
pub(super) struct Wired {
    pub key: &'static str,
    pub wire: Wire,
}

/// The wires of `table`, as the controller takes them. Its keys are named from the top of the file.
pub(super) fn wires(
    table: &mut BusTable,
    devices: &[Profile],
    settings: &Settings,
    simulation: &SimulatedRig,
) -> Checked<Vec<Wired>> {
    let mut wires: Vec<Wired> = Vec::new();
    let mut add = |key: &'static str, new: Checked<Vec<Wire>>| {
        let within = |problem: Problem| problem.within(format_args!("bus.{key}"));
        for wire in new.map_err(within)? {
            if let Some(Wired { key: other, .. }) = wires
                .iter()
                .find(|it| (it.wire.device, it.wire.object) == (wire.device, wire.object))
            {
                return Err(Problem::new(
                    format_args!("bus.{key}"),
                    format_args!("is on the same channel as bus.{other}"),
                ));
            }
            wires.push(Wired { key, wire });
        }
        Ok(())
    };
    let missing = |key: &str, example: &str| {
        Problem::new(
            "bus",
            format_args!("this set-up needs `{key}`; add {key} = {{ device = 1, {example} }}"),
        )
    };
    for (signal, key, binding) in table.bindings() {
        let needed = is_needed(signal, key, settings, simulation);
        // The stop and the enable line work in any set-up. Other spare wires rest at zero.
        let used = needed || matches!(signal, Signal::EmergencyStop | Signal::Enable);
        match binding {
            Some(binding) if used => add(
                key,
                checked_wire(signal, binding, devices, settings, simulation).map(|wire| vec![wire]),
            )?,
            None if needed => {
                let scale = analog(signal, settings, simulation)
                    .map(|it| format!(", scale = \"... {}/V\"", it.dimension.symbol()));
                return Err(missing(
                    key,
                    &format!("channel = 1{}", scale.unwrap_or_default()),
                ));
            }
            _ => {}
        }
    }
    let drives = table.drives().into_iter();
    for (drive, key, binding) in drives.filter(|_| settings.robot.is_some()) {
        let binding = binding
            .as_ref()
            .ok_or_else(|| missing(key, "resolution = \"10 nm\", rated_force = \"200 N\""))?;
        add(key, mapped_drive_wires(drive, binding, devices))?;
    }
    Ok(wires)
}

/// The wires of the virtual rig: the `believed` ones, changed as `[bus.virtual]` says. They need
/// only be possible, not right.
pub(super) fn true_wires(
    table: &mut BusTable,
    devices: &[Profile],
    believed: &[Wired],
    simulation: &SimulatedRig,
) -> Checked<Vec<Wire>> {
    let mut wires = believed.to_vec();
    let mut truths = table.true_wiring.clone();
    // A drive's twin finds for itself which of its objects are mapped.
    for it in believed
        .iter()
        .filter(|it| matches!(it.wire.signal, Signal::Drive(..)))
    {
        truths.entry(it.key.into()).or_default();
    }
    for (name, truth) in truths {
        let within = |problem: Problem| problem.within(format_args!("bus.virtual.{name}"));
        let Some(key) = believed.iter().map(|it| it.key).find(|key| *key == name) else {
            let mut keys: Vec<_> = believed.iter().map(|it| it.key).collect();
            keys.dedup();
            return Err(Problem::new(
                format_args!("bus.virtual.{name}"),
                format_args!(
                    "is not a signal of this set-up; use one of {}",
                    keys.join(", ")
                ),
            ));
        };
        wires.retain(|wire| wire.key != key);
        let changed = rewired(table, key, &truth, devices, simulation).map_err(within)?;
        if truth.connected != Some(false) {
            wires.extend(changed.into_iter().map(|wire| Wired { key, wire }));
        }
    }
    Ok(wires.into_iter().map(|wire| wire.wire).collect())
}

fn rewired(
    table: &mut BusTable,
    key: &str,
    truth: &TrueWiring,
    devices: &[Profile],
    simulation: &SimulatedRig,
) -> Checked<Vec<Wire>> {
    let refuse = |keys: &[(&str, bool)], kind: &str| {
        let problem = format!("does not apply to {kind}; remove it");
        (keys.iter()).try_for_each(|&(key, is_given)| require(!is_given, key, &problem))
    };
    if let Some((signal, _, &mut Some(binding))) = table
        .bindings()
        .into_iter()
        .find(|binding| binding.1 == key)
    {
        let of_drives = [
            ("resolution", truth.resolution.is_some()),
            ("rated_force", truth.rated_force.is_some()),
        ];
        refuse(&of_drives, "a channel")?;
        let binding = Binding {
            device: truth.device.unwrap_or(binding.device),
            channel: truth.channel.or(binding.channel),
            object: binding.object.filter(|_| truth.channel.is_none()),
            scale: truth.scale.or(binding.scale),
            offset: truth.offset.or(binding.offset),
            sign: truth.sign.or(binding.sign),
            range: None,
        };
        return Ok(vec![wire(signal, &binding, devices, simulation)?.0]);
    }
    let of_channels = [
        ("channel", truth.channel.is_some()),
        ("scale", truth.scale.is_some()),
        ("offset", truth.offset.is_some()),
    ];
    refuse(&of_channels, "a drive")?;
    let Some((drive, _, Some(binding))) = table.drives().into_iter().find(|drive| drive.1 == key)
    else {
        return Ok(Vec::new());
    };
    let binding = DriveBinding {
        device: truth.device.or(binding.device),
        resolution: truth.resolution.or(binding.resolution),
        rated_force: truth.rated_force.or(binding.rated_force),
        sign: truth.sign.or(binding.sign),
        ..binding.clone()
    };
    drive_wires(drive, &binding, devices)
}

fn device(devices: &[Profile], position: usize) -> Checked<&Profile> {
    devices.get(position).ok_or_else(|| match devices.len() {
        0 => Problem::new("device", "bus.device lists no devices"),
        count => Problem::new("device", format_args!("the devices are 0 to {}", count - 1)),
    })
}

fn sign(written: Option<i8>) -> Checked<f64> {
    require(
        matches!(written, None | Some(1 | -1)),
        "sign",
        "must be 1 or -1",
    )?;
    Ok(written.unwrap_or(1).into())
}

fn channel(signal: Signal, binding: &Binding, profile: &Profile) -> Checked<Placed> {
    let (name, output) = (&profile.name, signal.is_output());
    let direction = if output { "output" } else { "input" };
    match (binding.channel, binding.object) {
        (Some(number), None) => {
            let channels = profile.channels(output);
            channels
                .get(number.wrapping_sub(1))
                .copied()
                .ok_or_else(|| match channels.len() {
                    0 => Problem::new(
                        "device",
                        format_args!("is {name}, which has no {direction} channels"),
                    ),
                    count => Problem::new(
                        "channel",
                        format_args!("{name} has {direction} channels 1 to {count}"),
                    ),
                })
        }
        (None, Some((index, sub))) => {
            let is_it = |it: &Placed| {
                it.is_output == output
                    && it.entry.object == Object(index, sub)
                    && it.field.bits <= 32
            };
            let found = profile.entries(1).into_iter().find(is_it);
            found.ok_or_else(|| {
                Problem::new(
                    "object",
                    format_args!("{name} maps no such {direction} of up to 32 bits"),
                )
            })
        }
        _ => Err(Problem::new("channel", "give either `channel` or `object`")),
    }
}

/// The wire of a `signal`, which must be able to carry all that the `settings` allow.
pub(super) fn checked_wire(
    signal: Signal,
    binding: &Binding,
    devices: &[Profile],
    settings: &Settings,
    simulation: &SimulatedRig,
) -> Checked<Wire> {
    let (wire, placed) = wire(signal, binding, devices, simulation)?;
    analog(signal, settings, simulation)
        .map_or(Ok(wire), |limit| ranged(wire, binding, &placed, limit))
}

fn wire(
    signal: Signal,
    binding: &Binding,
    devices: &[Profile],
    simulation: &SimulatedRig,
) -> Checked<(Wire, Placed)> {
    let profile = device(devices, binding.device)?;
    let placed = channel(signal, binding, profile)?;
    let (name, sign) = (&profile.name, sign(binding.sign)?);
    let plain = Wire {
        signal,
        device: binding.device,
        object: placed.entry.object,
        scale: sign,
        zero: 0.0,
        range: f64::INFINITY,
    };
    if let Some(dimension) = dimension(signal, simulation) {
        require(
            placed.field.bits >= 8,
            "device",
            format_args!("is {name}, whose channel is not analog"),
        )?;
        return Ok((calibrated(plain, binding, &placed, dimension)?, placed));
    }
    for (key, given) in [
        ("scale", binding.scale),
        ("offset", binding.offset),
        ("range", binding.range),
    ] {
        require(
            given.is_none(),
            key,
            "does not apply to a line or a counter; remove it",
        )?;
    }
    if signal == Signal::Encoder {
        let is_counter = placed.field.bits >= 16 && placed.entry.counts_per_volt.is_none();
        require(
            is_counter,
            "device",
            format_args!("is {name}, whose channel is not a counter of 16 bits or more"),
        )?;
        return Ok((plain, placed));
    }
    require(
        sign > 0.0,
        "sign",
        "a line cannot be inverted: a broken wire must read as off",
    )?;
    let filtered = signal == Signal::Pulse && profile.input_filter_ns > 100_000;
    require(
        !filtered,
        "device",
        format_args!("is {name}, whose input filter is too slow for a pulse"),
    )?;
    let high = placed
        .entry
        .counts_per_volt
        .map(|counts| counts * HIGH)
        .or((placed.field.bits == 1).then_some(1.0));
    let high = high.ok_or_else(|| {
        Problem::new(
            "device",
            format_args!("is {name}, whose channel is neither a bit nor a voltage"),
        )
    })?;
    let scale = 1.0 / high;
    Ok((Wire { scale, ..plain }, placed))
}

/// A wire to each of the standard's objects on a drive's axis, mapped or not.
fn drive_wires(drive: usize, binding: &DriveBinding, devices: &[Profile]) -> Checked<Vec<Wire>> {
    use DriveObject::{ActualPosition, ActualTorque, TargetPosition, TargetTorque};
    let (position, sign) = (binding.device.unwrap_or(0), sign(binding.sign)?);
    device(devices, position)?;
    let resolution = binding.resolution.map_or(0.0, |resolution| resolution.si());
    let rated_force = binding
        .rated_force
        .map_or(0.0, |rated_force| rated_force.si());
    require(resolution > 0.0, "resolution", "must be positive")?;
    require(rated_force > 0.0, "rated_force", "must be positive")?;
    let shift = (binding.axis.unwrap_or(1) - 1) as u16 * AXIS_STRIDE;
    let wire = |object: DriveObject| Wire {
        signal: Signal::Drive(drive, object),
        device: position,
        object: Object(object as u16 + shift, 0),
        scale: match object {
            TargetPosition | ActualPosition => sign * resolution,
            TargetTorque | ActualTorque => sign * rated_force / 1000.0,
            _ => 1.0,
        },
        zero: 0.0,
        range: f64::INFINITY,
    };
    Ok(DriveObject::ALL.map(wire).into())
}

/// The wires to the objects that a drive has mapped, which must be all that its job requires.
fn mapped_drive_wires(
    drive: usize,
    binding: &DriveBinding,
    devices: &[Profile],
) -> Checked<Vec<Wire>> {
    let job = DriveJob {
        axis: binding.axis.unwrap_or(1) - 1,
        presses: drive == SUPPORT_DRIVE,
    };
    let mut wires = Vec::new();
    for (object, wire) in DriveObject::ALL
        .into_iter()
        .zip(drive_wires(drive, binding, devices)?)
    {
        let profile = &devices[wire.device];
        let mapped = mapped_wire(wire, profile);
        require(
            mapped.is_some() || !job.requires(object),
            "device",
            format_args!(
                "is {}, which does not map {}; use the drive's ESI file as its profile",
                profile.name, wire.object
            ),
        )?;
        wires.extend(mapped);
    }
    Ok(wires)
}
