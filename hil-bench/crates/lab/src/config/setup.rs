//! The validated set-up of an experiment.

use controller::plant::{InjectedFault, SimulatedRig, Workpiece};
use controller::settings::{Limits, OnChatter, Robot, Schedule, Spindle};
use sim_core::Axis;
use sim_core::law::Law;
use sim_core::magnet::Magnet;
use sim_core::path::{Path, SignalPath};
use sim_core::support::Support;
use toml::Value;
use units::{Length, Time};

use super::check::{Checked, optional, positive, require};
use super::key::{Key, typed_value};
use super::model::Model;
use super::tables::{Action, Assignments, Tables, count_as_latency, on_path, read_law_file};
use super::truth::Truth;
use super::{Document, Problem};
use crate::error::{Error, Result};

/// The most events in a timeline.
const MAX_EVENTS: usize = 1000;

/// Every table, checked, at one moment of the timeline.
#[derive(Debug, Clone)]
pub(super) struct State {
    pub model: Model,
    pub truth: Truth,
    pub duration: Option<f64>,
    pub limits: Option<Limits>,
    pub magnet: Option<Magnet>,
    pub robot: Option<Robot>,
    pub robot_max_speed: Option<f64>,
    pub force_loop: Option<f64>,
    pub preflight: bool,
    pub zeroes_sensor: bool,
    pub spindle: Spindle,
    pub on_chatter: OnChatter,
    pub simulation: SimulatedRig,
    pub warnings: Vec<Problem>,
}

/// Checks a table if it is there, and names its keys from the top of the file.
fn table<T, V>(
    name: &str,
    table: &Option<T>,
    check: impl FnOnce(&T) -> Checked<V>,
) -> Checked<Option<V>> {
    table
        .as_ref()
        .map(check)
        .transpose()
        .map_err(|problem| problem.within(name))
}

fn signal_path(tables: &Tables, integration_corner: Option<f64>) -> Checked<SignalPath> {
    let actuators = table("actuator", &tables.actuator, |it| it.filters())?.unwrap_or_default();
    let sensors = table("sensor", &tables.sensor, |sensor| {
        sensor.filters(integration_corner)
    })?
    .unwrap_or_default();
    let mut path = SignalPath::default();
    for axis in Axis::ALL {
        path[axis] = Path::new(actuators[axis as usize], sensors[axis as usize]);
    }
    Ok(path)
}

impl State {
    fn new(tables: &Tables) -> Checked<Self> {
        let (mut timing, duration) = table("loop", &tables.timing, |it| it.check())?.unzip();
        let (part, position) = (tables.plant.check()).map_err(|problem| problem.within("plant"))?;
        let standing = |key, written: Option<Length>| {
            written.map(|at| on_path(part.path(), key, at)).transpose()
        };
        let standing = [
            standing(
                "support.position",
                tables.support.as_ref().and_then(|support| support.position),
            )?,
            standing(
                "sensor.position",
                tables.sensor.as_ref().and_then(|sensor| sensor.position),
            )?,
        ];
        let part = part.standing_at(standing);
        let (structure, places) = part.at(position);
        let cut = table("cut", &tables.cut, |it| it.check(&structure))?;
        let has_magnet = tables.magnet.is_some();
        let mut simulation =
            table("simulation", &tables.simulation, |it| it.check(has_magnet))?.unwrap_or_default();
        simulation.process_damping =
            table("cut", &tables.cut, |it| it.process_damping())?.flatten();
        let own = table("simulation", &tables.simulation, |it| it.part())?.flatten();
        let has_own_path = own.as_ref().is_some_and(|own| own.path().is_some());
        let true_part = own.map_or_else(|| part.clone(), |own| own.standing_at(standing));
        if tables.plant.travel || has_own_path || !(part.is_one_point() && true_part.is_one_point())
        {
            let first = true_part.path().filter(|_| part.path().is_none());
            let start = first.map_or(position, |path| path.positions()[0]);
            simulation.structure = Some(true_part.at(start).0);
            simulation.workpiece = Some(Workpiece::new(true_part, start, tables.plant.travel));
        }
        // The same wherever the tool is, so that the loop's filter holds for a whole pass.
        let first = part.path().map_or(position, |path| path.positions()[0]);
        let lowest = part.at(first).0.frequency_range().0;
        let integration_corner = table("sensor", &tables.sensor, |sensor| {
            sensor.integration_corner(lowest)
        })?
        .flatten();
        let proof_mass = table("actuator", &tables.actuator, |actuator| {
            actuator.proof_mass()
        })?
        .flatten();
        let written = tables.simulation.as_ref();
        if integration_corner.is_some() {
            let accelerometer = written
                .map(|written| written.accelerometer.clone())
                .unwrap_or_default();
            accelerometer
                .mount(&mut simulation, lowest)
                .map_err(|problem| problem.within("simulation.accelerometer"))?;
        }
        let own = written.and_then(|written| written.proof_mass.clone());
        simulation.proof_mass =
            table("simulation.proof_mass", &own, |own| own.check(proof_mass))?.or(proof_mass);
        let mut path = signal_path(tables, integration_corner)?;
        if let Some(timing) = &mut timing {
            // The plant has only what [simulation] says, and none of the model's path.
            let own = simulation.extra_samples(timing) * timing.sample_period();
            let written = timing.extra_latency;
            count_as_latency(&mut path, timing, &structure.axes());
            if timing.extra_latency != written {
                simulation.extra_latency = Some(own);
            }
        }
        let two_frames = table("loop", &tables.timing, |it| it.has_two_frames())?;
        let timing = timing.map(|it| Schedule::new(it, two_frames == Some(true)));
        simulation.feed_resolution = tables
            .robot
            .as_ref()
            .and_then(|robot| robot.feed_resolution());
        let mut model = Model {
            part,
            position,
            travels: tables.plant.travel,
            feed_resolution: simulation.feed_resolution,
            structure,
            places,
            stiffness_uncertainty: (tables.plant.stiffness_uncertainty())
                .map_err(|error| error.within("plant"))?,
            path,
            integration_corner,
            proof_mass,
            actuator: table("actuator", &tables.actuator, |it| it.check())?.unwrap_or_default(),
            cut: cut.filter(|_| tables.cut.as_ref().is_some_and(|cut| cut.enabled())),
            emulate: tables.cut.as_ref().is_none_or(|cut| cut.emulate()),
            support: None,
            described_cut: cut,
            process_damping: simulation.process_damping,
            described_support: None,
            law: Law::Proportional,
            linear_law: None,
            second_direction: None,
            tracks: false,
            track_force: None,
            timing,
        };
        if let Some(written) = &tables.support {
            let checked = written.check(&structure, position);
            let (support, law, second) = checked.map_err(|problem| problem.within("support"))?;
            let delay = timing.map_or(support.period, |timing| {
                timing.law_delay(&law, support.period)
            });
            (model.law, model.second_direction) = (law, second);
            model.tracks = written.track;
            model.track_force = optional("support.track_force", written.track_force, positive)?;
            model.described_support = Some(Support { delay, ..support });
            model.support = model.described_support.filter(|_| written.enabled());
            let designed = model.under(model.described_support).with_law(&law);
            let designed = designed.map_err(|refusal| Problem::new("support.law", refusal))?;
            model.linear_law = designed.law.map(Box::new);
        }

        let mut warnings: Vec<_> = tables
            .plant
            .warnings()
            .map(|it| it.within("plant"))
            .collect();
        if let Some((written, cut)) = tables.cut.as_ref().zip(cut) {
            let found = written
                .warnings(&cut)
                .map_err(|problem| problem.within("cut"))?;
            warnings.extend(found.into_iter().map(|warning| warning.within("cut")));
        }
        let is_unfiltered = |axis: &Axis| model.path[*axis].sensor.split()[1].sections().is_empty();
        if integration_corner.is_some() && structure.axes().iter().any(is_unfiltered) {
            warnings.push(Problem::new(
                "sensor.bandwidth",
                "without a low-pass, an accelerometer folds the sharp edges of a force into a slow motion that is not there, \
                 which can spoil the verdict and the pre-flight check; filter it below half the sample rate, or raise loop.samples",
            ));
        }
        Ok(Self {
            truth: Truth::new(&simulation, &model),
            model,
            duration,
            limits: table("limits", &tables.limits, |it| it.check())?,
            magnet: table("magnet", &tables.magnet, |it| it.check())?,
            robot: table("robot", &tables.robot, |it| it.check())?,
            force_loop: table("robot", &tables.robot, |it| it.force_loop(&structure))?.flatten(),
            robot_max_speed: table("robot", &tables.robot, |it| it.max_speed())?.flatten(),
            preflight: tables
                .timing
                .as_ref()
                .is_none_or(|timing| timing.preflight()),
            zeroes_sensor: tables
                .sensor
                .as_ref()
                .and_then(|sensor| sensor.zero)
                .unwrap_or(true)
                && integration_corner.is_none(),
            spindle: table("spindle", &tables.spindle, |it| it.check())?.unwrap_or_default(),
            on_chatter: tables
                .cut
                .as_ref()
                .map(|cut| cut.on_chatter())
                .unwrap_or_default(),
            simulation,
            warnings,
        })
    }
}

/// A `set` event, and the state that it leaves.
#[derive(Debug, Clone)]
pub(super) struct Step {
    /// Its place among the file's events.
    pub index: usize,
    pub at: f64,
    pub assignments: Assignments,
    pub state: State,
}

/// The set-up of an experiment, with every value and every event checked.
#[derive(Debug, Clone)]
pub struct Setup {
    document: Document,
    pub(super) start: Box<State>,
    /// In order of time.
    pub(super) steps: Vec<Step>,
    /// In order of time, each with its place among the file's events.
    pub(super) faults: Vec<(usize, InjectedFault)>,
}

impl Setup {
    /// Checks a document.
    pub fn new(document: Document) -> Result<Self> {
        Self::checked(&document).map_err(|problem| document.locate(problem))
    }

    fn checked(document: &Document) -> Checked<Self> {
        let mut document = document.clone();
        read_law_file(&mut document)?;
        let tables: Tables = document.deserialize()?;
        let mut setup = Self {
            document: document.clone(),
            start: Box::new(State::new(&tables)?),
            steps: Vec::new(),
            faults: Vec::new(),
        };
        let count = tables.event.len();
        require(
            count <= MAX_EVENTS,
            "event",
            format_args!("a timeline has at most {MAX_EVENTS} events"),
        )?;
        let mut events = Vec::new();
        for (index, event) in tables.event.iter().enumerate() {
            let (at, action) = event
                .check()
                .map_err(|problem| problem.within(format_args!("event.{index}")))?;
            events.push((index, at, action));
        }
        events.sort_by(|a, b| a.1.total_cmp(&b.1));

        let mut current = document.clone();
        current.remove("event");
        for (index, at, action) in events {
            match action {
                Action::Fault(fault) => setup.faults.push((index, fault)),
                Action::Set(assignments) => {
                    let moves = assignments.iter().any(|(key, _)| key == "plant.position");
                    require(
                        !moves || setup.start.simulation.workpiece.is_none(),
                        &format!("event.{index}.set"),
                        "the tool cannot jump where it travels, or where the support, the sensor or the simulation has places of its own; use plant.travel",
                    )?;
                    let state = change_in_run(&mut current, &assignments)
                        .and_then(|()| State::new(&current.deserialize()?))
                        .map_err(|problem| problem.within(format_args!("event.{index}.set")))?;
                    setup.steps.push(Step {
                        index,
                        at,
                        assignments,
                        state,
                    });
                }
            }
        }
        Ok(setup)
    }

    /// The document, for its name, its paths, its effective text and errors at its keys.
    pub fn document(&self) -> &Document {
        &self.document
    }

    /// What the controller believes at the start of a run.
    pub fn model(&self) -> &Model {
        &self.start.model
    }

    /// What it believes after each `set` event.
    pub fn later_models(&self) -> impl Iterator<Item = &Model> {
        self.steps.iter().map(|step| &step.state.model)
    }

    /// What is true of the simulated rig at the start. It says nothing of a real one.
    pub fn truth(&self) -> &Truth {
        &self.start.truth
    }

    /// `[simulation]`, without the timeline.
    pub fn simulation(&self) -> &SimulatedRig {
        &self.start.simulation
    }

    /// `[limits]`, if there is one.
    pub fn limits(&self) -> Option<Limits> {
        self.start.limits
    }

    /// Whether it has both tables that only a run needs, `[loop]` and `[limits]`.
    pub fn is_meant_to_run(&self) -> bool {
        self.model().timing.is_some() && self.limits().is_some()
    }

    /// What is allowed but doubtful, at the start or after any event.
    pub fn warnings(&self) -> Vec<String> {
        let states = [&*self.start]
            .into_iter()
            .chain(self.steps.iter().map(|step| &step.state));
        let mut warnings: Vec<_> = states
            .flat_map(|state| &state.warnings)
            .map(Problem::to_string)
            .collect();
        let times = self
            .steps
            .iter()
            .map(|step| step.at)
            .chain(self.faults.iter().map(|(_, fault)| fault.at));
        if let Some((last, duration)) = times.reduce(f64::max).zip(self.start.duration)
            && last >= duration
        {
            let (last, duration) = (Time(last), Time(duration));
            warnings.push(format!(
                "loop.duration: a run of {duration} ends before the event at {last}"
            ));
        }
        if let Some((pass, duration)) = self
            .pass_time()
            .zip(self.start.duration)
            .filter(|(pass, duration)| pass > duration)
        {
            let (pass, duration) = (Time(pass), Time(duration));
            warnings.push(format!(
                "loop.duration: a run of {duration} ends before the pass, which takes {pass}"
            ));
        }
        warnings.extend(self.replaced_by_fmu().into_iter().map(|key| {
            format!("{key}: the FMU holds the plant's delays, filters and mechanics, so those of this key are left out")
        }));
        let mut seen = std::collections::HashSet::new();
        warnings.retain(|warning| seen.insert(warning.clone()));
        warnings
    }

    /// This set-up with any one key changed, as `--set` would: `with("cut.depth", "9 mm")`, or
    /// `with("cut.depth", Length(depth).exact())`. Everything is checked again.
    pub fn with(&self, key: &str, value: impl std::fmt::Display) -> Result<Self> {
        let value = typed_value(&value.to_string())
            .and_then(|value| value.ok_or("needs a value".to_owned()));
        let mut document = self.document.clone();
        let changed = value
            .map_err(|message| Problem::new(key, message))
            .and_then(|value| document.set(key, value));
        changed
            .and_then(|()| Self::checked(&document))
            .map_err(Error::input)
    }

    /// This set-up with the tool at `position` along the path, in m.
    pub fn at(&self, position: f64) -> Result<Self> {
        self.with("plant.position", Length(position).exact())
    }

    /// How long the whole pass takes at the nominal feed, in s, if the tool travels.
    pub fn pass_time(&self) -> Option<f64> {
        let (pass, cut) = self.model().pass().zip(self.model().described_cut)?;
        Some((pass.end - pass.start) / cut.feed_rate()).filter(|time| time.is_finite())
    }

    /// This set-up as it is at the start, with no timeline.
    #[must_use]
    pub fn without_events(&self) -> Self {
        let mut document = self.document.clone();
        document.remove("event");
        Self {
            document,
            start: self.start.clone(),
            steps: Vec::new(),
            faults: Vec::new(),
        }
    }

    /// The set-up after a change during a run, with no timeline. It takes only the keys that an
    /// event may set, and only settings that can be run.
    pub fn changed_in_run(&self, assignments: &[(String, Value)]) -> Result<Self> {
        let mut document = self.without_events().document;
        let setup =
            change_in_run(&mut document, assignments).and_then(|()| Self::checked(&document));
        setup
            .and_then(|setup| setup.start.specification().map(|_| setup))
            .map_err(Error::input)
    }
}

fn change_in_run(document: &mut Document, assignments: &[(String, Value)]) -> Checked<()> {
    for (key, value) in assignments {
        let parts = Key::new(key).0;
        let force_sensor = document.get("support.sensor").and_then(Value::as_str) == Some("force");
        let refusal = match *parts.iter().map(String::as_str).collect::<Vec<_>>() {
            ["cut", "emulate", ..] | ["support", "sensor" | "position", ..] => {
                "describes the wiring, so it holds for a whole run"
            }
            ["cut", "process_damping", ..] | ["support", "track" | "track_force", ..] => {
                "holds for a whole run"
            }
            ["support", "direction", ..] if force_sensor => {
                "a force sensor cannot turn during a run"
            }
            ["cut" | "support", _, ..] | ["plant", "position"] => "",
            _ => {
                "cannot change during a run; only keys of `cut` and `support`, and \
                 `plant.position`, can"
            }
        };
        require(refusal.is_empty(), key, refusal)?;
        document.set(key, value.clone())?;
    }
    read_law_file(document)
}
