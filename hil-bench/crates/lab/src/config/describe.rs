//! A set-up in words, so that its author can see how it was understood.

use std::fmt::{self, Formatter};

use controller::settings::Spindle;
use sim_core::cutting::{ChipLaw, Cut, Milling, Process};
use sim_core::law::Law;
use sim_core::structure::Mode;
use sim_core::{Axis, Vec3};
use units::{
    Angle, Current, Damping, Force, Frequency, Length, Mass, Pressure, Ratio, Speed, Stiffness,
    Time,
};

use super::Setup;
use super::setup::State;

fn row(f: &mut Formatter<'_>, name: &str, text: impl fmt::Display) -> fmt::Result {
    writeln!(f, "{name:<12}{text}")
}

/// The name of an enum's variant as it is written in a file.
fn written(choice: impl serde::Serialize) -> String {
    serde_json::to_string(&choice)
        .unwrap_or_default()
        .replace('"', "")
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        rig(f, &self.start)?;
        let model = self.model();
        for (believed, actual) in model
            .structure
            .modes
            .iter()
            .zip(&self.truth().structure.modes)
        {
            row(f, "mode", mode(believed))?;
            if believed != actual {
                row(f, "  simulated", mode(actual))?;
            }
        }
        let off = |enabled: bool| if enabled { "" } else { "(not enabled) " };
        if let Some(described) = &model.described_cut {
            let Cut {
                teeth,
                speed,
                depth,
                ..
            } = *described;
            let (off, kind) = (
                off(model.cut.is_some()),
                if model.emulate { "emulated" } else { "real" },
            );
            let (speed, depth, period) =
                (Speed(speed), Length(depth), Time(described.tooth_period()));
            row(
                f,
                "cut",
                format_args!(
                    "{off}{kind}, {depth} deep at {speed}, {teeth} teeth, one every {period}"
                ),
            )?;
            process(f, described)?;
        }
        if let Some(it) = &model.described_support {
            let (off, sensor) = (off(model.support.is_some()), written(it.sensor));
            let law = match &model.law {
                Law::Proportional => format!("gain {}", Ratio(it.gain)),
                law => format!("{} law", law.name()),
            };
            let (period, delay, force, axis) = (
                Time(it.period),
                Time(it.delay),
                Force(it.force),
                it.direction,
            );
            row(
                f,
                "support",
                format_args!("{off}{law}, period {period}, delay {delay}, force {force}"),
            )?;
            let stiffness = model.structure.static_stiffness(axis);
            let mut system = model.under(Some(*it));
            system.law = model.linear_law.as_deref().copied();
            let left = match system.law {
                Some(_) => system.static_stiffnesses()[0].1,
                None => it.gain * stiffness,
            };
            let (alone, supported) = (Stiffness(stiffness), Stiffness(left));
            let second = model.second_direction.map(|it| format!(" and {it}"));
            let second = second.unwrap_or_default();
            row(
                f,
                "",
                format_args!(
                    "{sensor} sensor along {axis}{second}; static stiffness goes from {alone} to \
                     {supported}"
                ),
            )?;
        }
        timeline(f, self)
    }
}

fn rig(f: &mut Formatter<'_>, state: &State) -> fmt::Result {
    if let Some((timing, duration)) = state.model.timing.zip(state.duration) {
        let (period, samples, latency) =
            (Time(timing.period), timing.samples, Time(timing.latency()));
        let (not, duration) = (if timing.compensate { "" } else { "not " }, Time(duration));
        row(
            f,
            "loop",
            format_args!(
                "{duration} in cycles of {period}, {samples} samples each; latency {latency}, \
                 {not}compensated"
            ),
        )?;
    }
    if let Some(limits) = state.limits {
        row(
            f,
            "limits",
            format_args!("{}, {}", Force(limits.force), Length(limits.displacement)),
        )?;
    }
    let actuator = state.model.actuator;
    row(
        f,
        "actuator",
        format_args!("gain {}, lag {}", Ratio(actuator.gain), Time(actuator.lag)),
    )?;
    if let Some(magnet) = &state.magnet {
        let (most, current) = (
            Force(magnet.force([magnet.max_current, 0.0], 0.0)),
            Current(magnet.max_current),
        );
        row(
            f,
            "magnet",
            format_args!("pulls {most} at {current} across {}", Length(magnet.gap)),
        )?;
    }
    if let Some(robot) = state.robot {
        let (force, travel) = (Force(robot.contact_force), Length(robot.max_travel));
        row(
            f,
            "robot",
            format_args!("seeks a contact of {force} within {travel}"),
        )?;
    }
    match state.spindle {
        Spindle::Nominal => Ok(()),
        Spindle::Encoder { counts_per_turn } => row(
            f,
            "spindle",
            format_args!("encoder, {counts_per_turn} counts a turn"),
        ),
        Spindle::Pulse { offset } => row(
            f,
            "spindle",
            format_args!("pulse, {} before the first tooth", Angle(offset)),
        ),
    }
}

fn mode(mode: &Mode) -> String {
    let Vec3([x, y, z]) = mode.shape;
    let axis = Axis::ALL.into_iter().find(|axis| axis.unit() == mode.shape);
    format!(
        "{} along {}, damping ratio {} ({}, {}, {})",
        Frequency(mode.frequency()),
        axis.map_or_else(|| format!("[{x}, {y}, {z}]"), |axis| axis.to_string()),
        Ratio(mode.damping_ratio()),
        Mass(mode.mass),
        Damping(mode.damping),
        Stiffness(mode.stiffness),
    )
}

fn process(f: &mut Formatter<'_>, cut: &Cut) -> fmt::Result {
    match &cut.process {
        Process::Interrupted(it) => {
            let (contact, axis) = (Time(it.contact_ratio * cut.tooth_period()), it.direction);
            let (coefficient, force) = (Pressure(it.coefficient), Force(it.steady_force));
            row(
                f,
                "",
                format_args!(
                    "interrupted along {axis}: {contact} of contact, {coefficient}, steady \
                     force {force}"
                ),
            )
        }
        Process::Milling(it) => milling(f, cut, it),
    }
}

fn milling(f: &mut Formatter<'_>, cut: &Cut, milling: &Milling) -> fmt::Result {
    let (entry, exit) = milling.engagement();
    let (direction, entry, exit) = (written(milling.direction), Angle(entry), Angle(exit));
    let (feed, helix) = (Length(milling.feed_per_tooth), Angle(milling.helix));
    row(
        f,
        "",
        format_args!("{direction} milling from {entry} to {exit}, {feed} a tooth, helix {helix}"),
    )?;
    match milling.law {
        ChipLaw::Linear(it) => {
            let [tangential, radial, axial] = [it.tangential, it.normal, it.axial].map(Pressure);
            row(
                f,
                "",
                format_args!(
                    "coefficients {tangential} tangential, {radial} radial, {axial} axial"
                ),
            )?;
        }
        ChipLaw::Power { tangential, radial } => {
            let speed = cut.speed * milling.diameter.unwrap_or_default() / 2.0;
            let [tangential, radial] =
                [tangential, radial].map(|law| Force(law.peak_force(cut.depth, feed.si(), speed)));
            row(
                f,
                "",
                format_args!("power law: peaks of {tangential} tangential, {radial} radial"),
            )?;
        }
    }
    milling.wear.map_or(Ok(()), |wear| {
        row(f, "", format_args!("flank wear {}", Length(wear.land)))
    })
}

fn timeline(f: &mut Formatter<'_>, setup: &Setup) -> fmt::Result {
    let changes = setup.steps.iter().map(|step| {
        let assignments: Vec<_> = step
            .assignments
            .iter()
            .map(|(key, value)| format!("{key} = {value}"))
            .collect();
        (step.at, assignments.join(", "))
    });
    let faults = setup
        .faults
        .iter()
        .map(|(_, fault)| (fault.at, format!("fault {}", written(fault.kind))));
    let mut events: Vec<_> = changes.chain(faults).collect();
    events.sort_by(|a, b| a.0.total_cmp(&b.0));
    events
        .into_iter()
        .try_for_each(|(at, what)| row(f, "event", format_args!("at {}: {what}", Time(at))))
}
