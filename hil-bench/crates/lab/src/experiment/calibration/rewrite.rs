//! The set-up with the identified model in place of the written one.

use sim_core::Axis;
use sim_core::face_milling::ModeTable;
use sim_core::path::Section;
use sim_core::structure::Mode;
use toml::{Table, Value};
use units::significant;

use super::fit::Identified;
use crate::config::path::as_plant;
use crate::config::{Document, Setup};
use crate::error::{Error, Result};
use crate::session::RigOptions;

/// The keys that [`without_feedback`] changes.
const OF_LAWS: [&str; 4] = ["support.law", "support.gain", "support.period", "event"];

/// `setup` with no timeline, and a support that only holds its force. It runs on any model.
pub(super) fn without_feedback(setup: &Setup) -> Result<Setup> {
    let mut document = setup.without_events().document().clone();
    if setup.model().support.is_some() {
        document
            .set("support.law", "proportional".into())
            .map_err(Error::input)?;
        document
            .set("support.gain", 1.into())
            .map_err(Error::input)?;
    }
    // Any other law may have only a period of its own.
    if let (Some(support), None) = (setup.model().support, document.get("support.period")) {
        document
            .set("support.period", microseconds(support.period))
            .map_err(Error::input)?;
    }
    let passive = Setup::new(document.clone())?;
    let model = passive.model();
    let Some((timing, support)) = model.timing.zip(model.support) else {
        return Ok(passive);
    };
    let shortest = timing.shortest_support_period(&model.system(), !model.emulate);
    if support.period < shortest {
        document
            .set("support.period", microseconds(shortest))
            .map_err(Error::input)?;
    }
    Setup::new(document)
}

/// `calibrated` with the laws and the timeline of `written`, if they can run on its model.
pub(super) fn with_laws(calibrated: &Setup, written: &Setup) -> Result<Setup> {
    let (mut document, written) = (
        calibrated.document().clone(),
        written.document().clone().with_absolute_paths(),
    );
    for key in OF_LAWS {
        match written.get(key) {
            Some(value) => document.set(key, value.clone()).map_err(Error::input)?,
            None => drop(document.remove(key)),
        }
    }
    let setup = Setup::new(document)?;
    setup.runnable()?;
    Ok(setup)
}

/// Gives a simulated plant the modes of the model as its own, unless it has some.
pub(super) fn pin_simulated_modes(document: &mut Document) -> Result<()> {
    let keys = ["mode", "path"].map(|key| (format!("plant.{key}"), format!("simulation.{key}")));
    if keys.iter().all(|(_, own)| document.get(own).is_none()) {
        for (written, own) in keys {
            if let Some(modes) = document.get(&written).cloned() {
                document.set(&own, modes).map_err(Error::input)?;
            }
        }
    }
    Ok(())
}

/// Puts `table` in the place of `[plant]`, with a tool that travels from `start` in m.
pub(super) fn set_path(document: &mut Document, table: &ModeTable, start: f64) -> Result<()> {
    let written: Table = as_plant(table, start, true).parse().map_err(Error::input)?;
    document.remove("plant");
    written
        .into_iter()
        .try_for_each(|(key, plant)| document.set(&key, plant))
        .map_err(Error::input)
}

/// The calibrated set-up, checked to be one that can run. After a walk, the modes are its `path`.
pub(super) fn calibrated(
    setup: &Setup,
    identified: &Identified,
    path: Option<&ModeTable>,
    rig: &RigOptions,
) -> Result<Setup> {
    let (runnable, before) = (setup.runnable()?, setup.document());
    let (settings, simulation) = (&runnable.settings, &runnable.simulation);
    // The new set-up lies in another folder.
    let mut document = before.clone().with_absolute_paths();
    let percent = significant(100.0 * identified.stiffness_uncertainty(), 2);
    let mut changes = vec![
        ("plant.stiffness_uncertainty", format!("{percent} %").into()),
        ("loop.extra_latency", microseconds(identified.extra_latency)),
    ];
    if identified.estimator_bandwidth != settings.timing.estimator_bandwidth {
        changes.push((
            "loop.estimator_bandwidth",
            identified.estimator_bandwidth.into(),
        ));
    }
    let lag_has_moved = identified.fitted.model.lag != settings.actuator.lag;
    let gain = rounded(settings.actuator.gain * identified.gain);
    if identified.gain != 1.0 {
        changes.push(("actuator.gain", gain.into()));
    }
    if rig.is_simulated() && !setup.has_fmu() {
        // The simulated plant is described relative to the model, and must stay as it was.
        pin_simulated_modes(&mut document)?;
        let latency = simulation.extra_samples(&settings.timing) * settings.timing.sample_period();
        changes.push(("simulation.extra_latency", microseconds(latency)));
        if lag_has_moved && before.get("simulation.actuator.lag").is_none() {
            changes.push((
                "simulation.actuator.lag",
                microseconds(settings.actuator.lag),
            ));
        }
        if identified.gain != 1.0 {
            let error = settings.actuator.gain * (1.0 + simulation.gain_error) / gain - 1.0;
            changes.push(("simulation.gain_error", error.into()));
        }
    }

    match path {
        Some(table) => set_path(&mut document, table, setup.model().position)?,
        None => {
            let modes = identified.modes.iter().chain(&identified.kept);
            changes.push(("plant.mode", Value::Array(modes.map(mode_table).collect())));
        }
    }
    if !rig.is_simulated() {
        // It described a stand-in for the rig, relative to a model that is now gone.
        document.remove("simulation");
    }
    for (key, value) in changes {
        document.set(key, value).map_err(Error::input)?;
    }
    if lag_has_moved {
        document.remove("actuator.lag");
    }
    write_path(&mut document, identified)?;
    let calibrated = without_feedback(&Setup::new(document)?)?;
    calibrated.runnable()?;
    Ok(calibrated)
}

/// `calibrated` as it is written to a file, under a line that says where it comes from.
pub(super) fn titled(calibrated: &Setup, rig: &RigOptions) -> Result<Setup> {
    let document = calibrated.document();
    let one_line = format!("{}, calibrated on {}.", document.name(), rig.describe())
        .replace(char::is_control, " ");
    let text = format!("# {one_line}\n{}", document.to_toml());
    let path = document.path(format!("{}.toml", document.name()));
    Setup::new(Document::from_text(path, text)?)
}

/// Replaces the filter keys of `[actuator]`, and those of `[sensor]` that no longer hold.
fn write_path(document: &mut Document, identified: &Identified) -> Result<()> {
    const OF_FILTER: [&str; 8] = [
        "delay",
        "bandwidth",
        "order",
        "eddy_frequency",
        "section",
        "x",
        "y",
        "z",
    ];
    let of_sensor = if identified.dropped_sensor {
        &OF_FILTER[..]
    } else {
        &["delay", "x.delay", "y.delay", "z.delay"]
    };
    for (table, keys) in [("actuator", &OF_FILTER[..]), ("sensor", of_sensor)] {
        for key in keys {
            document.remove(&format!("{table}.{key}"));
        }
    }
    if identified.dropped_sensor {
        document.remove("sensor.converter");
    }
    for axis in Axis::ALL {
        document.remove(&format!("sensor.converter.{axis}.delay"));
        let [_, filter] = identified.path[axis].actuator.split();
        let sections = Value::Array(filter.sections().iter().map(section_table).collect());
        let keys = [
            ("delay", microseconds(filter.delay()), filter.delay() > 0.0),
            ("section", sections, !filter.sections().is_empty()),
        ];
        for (key, value, _) in keys.into_iter().filter(|key| key.2) {
            document
                .set(&format!("actuator.{axis}.{key}"), value)
                .map_err(Error::input)?;
        }
    }
    Ok(())
}

fn section_table(section: &Section) -> Value {
    let (pole, other) = match *section {
        Section::LeadLag { zero, pole } => (pole, Some(("zero", hertz(zero)))),
        Section::SecondOrder {
            frequency,
            damping_ratio,
        } => (
            frequency,
            Some(("damping_ratio", rounded(damping_ratio).into())),
        ),
        Section::Lag { pole } => (pole, None),
        _ => unreachable!("a calibration finds no other section"),
    };
    let keys = [("pole", hertz(pole))].into_iter().chain(other);
    Value::Table(keys.map(|(key, value)| (key.to_owned(), value)).collect())
}

fn hertz(frequency: f64) -> Value {
    format!("{} Hz", rounded(frequency)).into()
}

/// To seven digits, which is more than a calibration can know.
pub(super) fn rounded(number: f64) -> f64 {
    format!("{number:.6e}").parse().unwrap_or(number)
}

fn microseconds(time: f64) -> Value {
    format!("{} us", rounded(time * 1e6)).into()
}

fn mode_table(mode: &Mode) -> Value {
    let mut table = Table::new();
    let (key, along) = match Axis::ALL.into_iter().find(|axis| axis.unit() == mode.shape) {
        Some(axis) => ("direction", axis.to_string().into()),
        None => ("shape", mode.shape.0.map(rounded).to_vec().into()),
    };
    table.insert(key.into(), along);
    table.insert("frequency".into(), hertz(mode.frequency()));
    table.insert("damping_ratio".into(), rounded(mode.damping_ratio()).into());
    table.insert("mass".into(), format!("{} kg", rounded(mode.mass)).into());
    table.into()
}
