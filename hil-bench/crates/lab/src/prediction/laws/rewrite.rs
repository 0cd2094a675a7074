//! The set-up with a tuned law in it, and a run that tries it.

use serde::Serialize;
use sim_core::Axis;
use sim_core::verdict::Verdict;
use toml::Value;
use units::{Length, Time, significant};

use crate::config::{Document, Setup};
use crate::error::{Error, Result};
use crate::session::{self, Options, Report};

/// A trial lasts this many tooth periods or natural periods, once any robot has arrived.
const TRIAL_WINDOWS: f64 = 200.0;

/// Dotted keys of a set-up with their new values.
pub type Keys = Vec<(String, Value)>;

/// A period in s, as a set-up says it.
pub(super) fn period(time: f64) -> Value {
    format!("{} us", significant(time * 1e6, 10)).into()
}

/// A depth in m, to three digits.
pub(super) fn depth(length: f64) -> Value {
    format!("{} mm", significant(length * 1e3, 3)).into()
}

/// `keys` as TOML, where those of one table follow each other.
pub(super) fn tables(keys: &[(String, Value)]) -> String {
    let (mut text, mut open) = (String::new(), "");
    for (key, value) in keys {
        let (table, name) = key.rsplit_once('.').unwrap_or(("", key));
        if std::mem::replace(&mut open, table) != table {
            text += &format!("[{table}]\n");
        }
        // The gains along a pass are too many to read.
        text += &match name {
            "along" => "# The gains along the part are in the written set-up.\n".to_owned(),
            _ => format!("{name} = {value}\n"),
        };
    }
    text
}

/// `setup` with `keys` set.
pub(super) fn with(setup: &Setup, keys: &[(String, Value)]) -> Result<Setup> {
    let mut document = setup.document().clone();
    // A new robust law replaces the old one whole, which may have been for a pass or for one place.
    if keys
        .iter()
        .any(|(key, _)| key.starts_with("support.robust."))
    {
        document.remove("support.robust");
    }
    for (key, value) in keys {
        document.set(key, value.clone()).map_err(Error::input)?;
    }
    Setup::new(document)
}

/// `setup` with no timeline and with a support that is on but does nothing, and the keys that
/// give any law the same directions.
///
/// The support acts along both x and y wherever the rig can, unless the set-up lists its
/// directions or has matrices that are made for them.
pub(super) fn with_idle_support(setup: &Setup) -> Result<(Setup, Keys)> {
    let (model, document) = (setup.model(), setup.document());
    let Some(timing) = model.timing.filter(|_| setup.is_meant_to_run()) else {
        let problem = "a law is tuned for a rig, so it needs both [loop] and [limits]";
        return Err(document.error("loop", problem));
    };
    let first = model.described_support.map(|it| it.direction);
    let first = first
        .or(model.structure.axes().first().copied())
        .unwrap_or_default();
    let is_fixed = document
        .get("support.direction")
        .is_some_and(Value::is_array)
        || document.get("support.sensor").and_then(Value::as_str) == Some("force")
        || ["robot", "support.state_space"]
            .iter()
            .any(|key| document.get(key).is_some());
    let is_free = |axis: &Axis| !is_fixed && *axis != first && model.structure.moves_along(*axis);
    let second = model
        .second_direction
        .or([Axis::X, Axis::Y].into_iter().find(is_free));
    let direction = match second {
        Some(second) => vec![first.to_string(), second.to_string()].into(),
        None => document
            .get("support.direction")
            .cloned()
            .unwrap_or(first.to_string().into()),
    };
    let shared: Keys = vec![
        ("support.enabled".into(), true.into()),
        ("support.direction".into(), direction),
        ("cut.enabled".into(), true.into()),
    ];
    let idle = |time: f64| {
        let law = [
            ("law", "proportional".into()),
            ("gain", 1.into()),
            ("period", period(time)),
        ];
        let law = law.map(|(key, value): (&str, Value)| (format!("support.{key}"), value));
        with(&setup.without_events(), &[&shared[..], &law].concat())
    };
    let system = idle(timing.latency())?.model().system();
    Ok((
        idle(timing.shortest_support_period(&system, !model.emulate))?,
        shared,
    ))
}

/// The text of `setup` for a file in another folder, under a `heading`.
pub(super) fn text(setup: &Setup, heading: &str) -> Result<String> {
    let document = setup.document().clone().with_absolute_paths();
    let text = format!(
        "# {}\n{}",
        heading.replace(char::is_control, " "),
        document.to_toml()
    );
    let path = document.path(format!("{}.toml", document.name()));
    Setup::new(Document::from_text(path, text.clone())?)?.runnable()?;
    Ok(text)
}

/// A duration in s that leaves room for the whole pass of `setup`, at a slow feed too.
pub(super) fn whole_pass(setup: &Setup) -> f64 {
    (1.5 * setup.pass_time().unwrap_or(0.0) + 5.0).ceil()
}

/// What a short run of the written set-up showed on the simulated plant.
#[derive(Debug, Clone, Serialize)]
pub(super) struct Trial {
    pub depth_m: f64,
    pub verdict: Verdict,
    pub peak_force_n: f64,
    pub peak_displacement_m: f64,
    /// What went wrong, if anything did.
    pub problem: Option<String>,
}

impl Trial {
    pub fn run(setup: &Setup) -> Result<Self> {
        let settings = setup.runnable()?.settings;
        let (tooth, depth_m) = settings
            .cut
            .map_or((0.0, 0.0), |cut| (cut.tooth_period(), cut.depth));
        let window = tooth.max(settings.structure.frequency_range().0.recip());
        let arrival = settings.robot.map_or(0.0, |robot| {
            0.5 + robot.ramp_time + setup.simulation().robot_gap / robot.approach_speed
        });
        let brief = setup.with(
            "loop.duration",
            Time(
                setup
                    .pass_time()
                    .map_or(arrival + TRIAL_WINDOWS * window, |_| whole_pass(setup)),
            )
            .exact(),
        )?;
        let options = Options::default();
        let ((), ending) = session::run(&brief, &options, |session| {
            while session.next_batch().is_some() {}
            Ok(())
        })?;
        let report = Report::new(String::new(), &options.rig, &ending);
        let problem = match (&report.fault_cause, report.last.stopped) {
            (Some(cause), _) => Some(format!("it ended in a fault: {cause}")),
            (_, Some(stop)) => Some(format!("the loop stopped the cut: {stop}")),
            _ if report.last.verdict == Verdict::Chatter => Some("it chattered".to_owned()),
            _ if report.clipped_samples > 0 => Some(format!(
                "the actuator fell short in {} samples",
                report.clipped_samples
            )),
            _ => None,
        };
        Ok(Self {
            depth_m,
            verdict: report.last.verdict,
            peak_force_n: report.peak_force_n,
            peak_displacement_m: report.peak_displacement_m,
            problem,
        })
    }

    /// The outcome in a sentence.
    pub fn summary(&self) -> String {
        let depth = Length(self.depth_m);
        match &self.problem {
            Some(problem) => format!("At {depth} on the simulated plant, {problem}."),
            None => format!(
                "At {depth} it ran on the simulated plant within its limits, with at most {} N and {}.",
                significant(self.peak_force_n, 3),
                Length(self.peak_displacement_m)
            ),
        }
    }
}
