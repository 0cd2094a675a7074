//! Channels and scales for a table that names only its devices, so that it can be tried at once.

use controller::Settings;
use controller::ethercat::profile::Placed;
use controller::ethercat::{Profile, Signal};
use controller::plant::SimulatedRig;
use units::Value;

use super::needs::{dimension, is_needed};
use super::standard::scale_per_volt;
use super::wiring::checked_wire;
use crate::config::{Binding, BusTable};

/// Gives each signal that is needed and missing the first free channel that can carry it. Returns
/// their keys. The devices at `drives` are left alone.
pub(super) fn guess_channels(
    table: &mut BusTable,
    devices: &[Profile],
    drives: &[usize],
    settings: &Settings,
    simulation: &SimulatedRig,
) -> Vec<&'static str> {
    let place = |signal: Signal, it: &Binding| (signal.is_output(), it.device, it.channel);
    let given = table.bindings().into_iter();
    let given = given.filter_map(|(signal, _, binding)| Some(place(signal, binding.as_ref()?)));
    let (mut taken, mut guessed): (Vec<_>, _) = (given.collect(), Vec::new());
    for (signal, key, binding) in table.bindings() {
        if binding.is_some() || !is_needed(signal, key, settings, simulation) {
            continue;
        }
        let others = (devices.iter().enumerate()).filter(|(device, _)| !drives.contains(device));
        let mut channels = others.flat_map(|(device, profile)| {
            let channels = (1..).zip(profile.channels(signal.is_output()));
            channels.map(move |(number, placed)| (device, number, placed))
        });
        *binding = channels.find_map(|(device, number, placed)| {
            let candidate = Binding {
                device,
                channel: Some(number),
                scale: scale(signal, &placed, settings, simulation),
                ..Binding::default()
            };
            let keeps_up =
                placed.field.stride > 0 || settings.timing.samples == 1 || !signal.is_sampled();
            let fits = keeps_up
                && !taken.contains(&place(signal, &candidate))
                && checked_wire(signal, &candidate, devices, settings, simulation).is_ok();
            fits.then_some(candidate)
        });
        taken.extend(binding.as_ref().map(|binding| place(signal, binding)));
        guessed.extend(binding.map(|_| key));
    }
    guessed
}

/// The scale of the standard bus, with the channel's full scale standing for 10 V.
fn scale(
    signal: Signal,
    placed: &Placed,
    settings: &Settings,
    simulation: &SimulatedRig,
) -> Option<Value> {
    let per_volt = scale_per_volt(signal, settings, simulation)?;
    match (placed.entry.counts_per_volt, placed.entry.counts_per_newton) {
        (Some(_), _) => Some(per_volt),
        (_, Some(_)) => None,
        _ => Some(Value {
            si: 10.0 * per_volt.si / placed.field.limits().1 as f64,
            dimension: dimension(signal, simulation)?,
        }),
    }
}
