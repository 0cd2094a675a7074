//! A set-up's `[bus]` table, checked against its devices.

use std::path::PathBuf;

use controller::ethercat::{Examined, Layout, Signal, describe_state};
use controller::io::{SUPPORT_DRIVE, Trouble};
use controller::plant::SimulatedRig;
use controller::{Fault, Settings};
use rig::Description;
use rig::device::{DriveJob, Usage};
use serde::Deserialize;
use sim_core::path::{Filter, SignalPath};

use super::profiles::{Loaded, Request};
use super::{rehearsal, scales, standard, wiring};
use crate::config::{BusTable, DeviceTable, Document};
use crate::error::Result;

/// The shortest period in real time, in ns.
pub(super) const SHORTEST_PERIOD: u64 = 20_000;

/// A checked bus, with the world that is behind it on the virtual rig.
#[derive(Debug, Clone)]
pub struct BusPlan {
    /// The devices and their world.
    pub rig: Description,
    /// Where to write the frames of the bring-up, as pcapng.
    pub capture: Option<PathBuf>,
    /// Whether inputs and outputs have a frame each.
    pub two_frames: bool,
    /// The scale of each analog channel and drive, in a line each.
    pub scales: Vec<String>,
    /// What would be unsafe about this bus on real hardware.
    pub warnings: Vec<String>,
    /// Whether its devices are the standard ones, for want of a list.
    pub(super) is_standard: bool,
    /// Whether a real device may turn out to need another description than its twin has.
    pub(super) is_provisional: bool,
    /// The keys whose channel or drive scale is a guess.
    pub(super) guessed: Vec<&'static str>,
    pub(super) document: Document,
}

impl BusPlan {
    /// Reads the `[bus]` table of `document`, or makes the standard one, and checks that its
    /// devices can run `settings`. Errors point at the key.
    pub fn new(
        document: &Document,
        settings: &Settings,
        simulation: &SimulatedRig,
    ) -> Result<Self> {
        Self::for_devices(document, settings, simulation, &[])
    }

    /// The same table, for the devices that were `found` on a bus.
    pub(super) fn adapted_to(&self, found: &[Examined]) -> Result<Self> {
        Self::for_devices(
            &self.document,
            &self.rig.settings,
            &self.rig.simulation,
            found,
        )
    }

    fn for_devices(
        document: &Document,
        settings: &Settings,
        simulation: &SimulatedRig,
        found: &[Examined],
    ) -> Result<Self> {
        #[derive(Deserialize)]
        struct Tables {
            bus: Option<BusTable>,
        }
        let located = |problem| document.locate(problem);
        let mut table = document.parse::<Tables>()?.bus.unwrap_or_default();
        let is_standard = table.device.is_none();
        let mut filled = standard::complete(&mut table, settings, simulation).map_err(located)?;
        let jobs = jobs(&mut table, settings);
        let load = |(position, (table, key)): (usize, (&DeviceTable, &String))| {
            let own = jobs.iter().filter(|job| job.0 == position);
            let request = Request {
                document,
                key,
                table,
                usage: Usage {
                    samples: settings.timing.samples,
                    jobs: own.map(|it| it.1).collect(),
                    shuns_clock: table.clock == Some(false),
                },
                found: found.get(position),
            };
            request.load()
        };
        let listed = table.device.iter().flatten().zip(&filled.device_keys);
        let loaded = listed
            .enumerate()
            .map(load)
            .collect::<Result<Vec<Loaded>>>()?;
        let profiles: Vec<_> = loaded.iter().map(|it| it.device.profile.clone()).collect();
        if table.rehearsal {
            let drives = (0..loaded.len()).filter(|&it| loaded[it].description.axes() > 0);
            let drives: Vec<_> = drives.collect();
            let keys =
                rehearsal::guess_channels(&mut table, &profiles, &drives, settings, simulation);
            filled.assumed.extend(&keys);
            filled.guessed.extend(keys);
        }
        let wired = wiring::wires(&mut table, &profiles, settings, simulation).map_err(located)?;
        let wires =
            wiring::true_wires(&mut table, &profiles, &wired, simulation).map_err(located)?;
        let is_provisional = loaded.iter().any(|it| it.is_provisional);
        let (devices, descriptions): (Vec<_>, Vec<_>) = loaded
            .into_iter()
            .map(|it| (it.device, it.description))
            .unzip();
        let layout =
            Layout::with_devices(settings, devices, wired.iter().map(|it| it.wire).collect())
                .map_err(|error| document.error(error.key, error.problem))?;
        let mut dropped = simulation.faults.iter().filter_map(|fault| fault.device);
        if let Some(absent) = dropped.find(|&it| usize::from(it) >= profiles.len()) {
            let last = profiles.len() - 1;
            return Err(document.error(
                "event",
                format!("device {absent} cannot drop out: the devices are 0 to {last}"),
            ));
        }
        Ok(Self {
            capture: None,
            two_frames: false,
            scales: scales::lines(&layout, &wired, simulation),
            warnings: scales::warnings(&wired, &filled.assumed, &descriptions),
            is_standard,
            is_provisional,
            guessed: filled.guessed,
            rig: Description {
                layout,
                wires,
                devices: descriptions,
                has_ideal_converters: is_standard,
                settings: *settings,
                simulation: simulation.clone(),
            },
            document: document.clone(),
        })
    }

    /// What the manuals say of the device that reads `signal`: its filter, and half the time for
    /// which it holds each value. Of outputs no delay is known beyond the bus's own.
    pub fn input_filter(&self, signal: Signal) -> Filter {
        let wire = self
            .rig
            .layout
            .wires()
            .iter()
            .find(|wire| wire.signal == signal);
        let response = wire
            .map(|it| self.rig.devices[it.device].response)
            .unwrap_or_default();
        let lag = response
            .bandwidth
            .and_then(|bandwidth| Filter::butterworth(bandwidth, 1));
        let hold = response.conversion_interval_ns.unwrap_or(0) as f64 * 1e-9;
        lag.unwrap_or_default().with_delay(hold / 2.0)
    }

    /// The part of each axis's signal path that lies in the bus's devices.
    pub fn signal_path(&self) -> SignalPath {
        let mut path = SignalPath::default();
        for wire in self.rig.layout.wires() {
            if let Signal::Position(axis) = wire.signal {
                path[axis].sensor = self.input_filter(wire.signal);
            }
        }
        path
    }

    /// A fault in words, with the device's name and its AL status spelled out.
    pub fn explain(&self, fault: &Fault) -> String {
        let devices = self.rig.layout.devices().iter();
        explain(
            fault,
            &devices.map(|device| &device.name).collect::<Vec<_>>(),
        )
    }
}

/// The job of each drive that the set-up uses, with the place of its device.
fn jobs(table: &mut BusTable, settings: &Settings) -> Vec<(usize, DriveJob)> {
    let drives = table
        .drives()
        .into_iter()
        .filter(|_| settings.robot.is_some());
    let jobs = drives.filter_map(|(drive, _, binding)| {
        let binding = binding.as_ref()?;
        let job = DriveJob {
            axis: binding.axis? - 1,
            presses: drive == SUPPORT_DRIVE,
        };
        Some((binding.device?, job))
    });
    jobs.collect()
}

/// A fault in words. If it is that of one of these `devices`, that is named, with its AL status
/// spelled out.
pub fn explain(fault: &Fault, devices: &[impl std::fmt::Display]) -> String {
    let blamed = fault.device().map(usize::from);
    let Some((place, name)) = blamed.and_then(|it| Some((it, devices.get(it)?))) else {
        return fault.to_string();
    };
    let name = format!("device {place} ({name})");
    match *fault {
        Fault::Outage(Trouble::DeviceState { status, code, .. }) => {
            format!("{name} {}", describe_state(status, code))
        }
        _ => fault.to_string().replace(&format!("device {place}"), &name),
    }
}
