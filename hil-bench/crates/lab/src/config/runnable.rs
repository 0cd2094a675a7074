//! A set-up as the loop takes it.

use controller::plant::{FaultKind, SimulatedRig, Stage};
use controller::settings::MAX_EXTRA_LATENCY;
use controller::{Settings, Specification};
use sim_core::support::SupportSensor;
use units::Time;

use super::check::{Checked, require, within};
use super::setup::State;
use super::{Problem, Setup};
use crate::error::Result;

/// What a run needs, in SI units.
#[derive(Debug, Clone, PartialEq)]
pub struct Runnable {
    /// What the controller is told at the start.
    pub settings: Settings,
    /// The same, with all that is added to them. Compile this.
    pub specification: Specification,
    /// Whether the rig is checked before its first force.
    pub preflight: bool,
    /// The software plant, with its side of the timeline.
    pub simulation: SimulatedRig,
    /// The length of the run, in s.
    pub duration: f64,
    /// The `set` events, in order of time.
    pub changes: Vec<Change>,
}

/// A `set` event.
#[derive(Debug, Clone, PartialEq)]
pub struct Change {
    /// When, in s.
    pub at: f64,
    /// The settings after this event and all earlier ones.
    pub settings: Settings,
    /// The same, with all that is added to them.
    pub specification: Specification,
    /// The dotted keys that it sets. After a live change, give these to [`Setup::changed_in_run`].
    pub assignments: Vec<(String, toml::Value)>,
}

impl Setup {
    /// The settings for a run. This needs `[loop]` and `[limits]`, and checks the timing at the
    /// start and after each event.
    pub fn runnable(&self) -> Result<Runnable> {
        self.checked_for_run()
            .map_err(|problem| self.document().locate(problem))
    }

    fn checked_for_run(&self) -> Checked<Runnable> {
        let start = self.start.specification()?;
        let settings = start.settings;
        let mut simulation = self.simulated_rig(&settings)?;
        let mut changes = Vec::new();
        for step in &self.steps {
            let at_event =
                |problem: Problem| problem.within(format_args!("event.{}.set", step.index));
            let specification = step.state.specification().map_err(at_event)?;
            let keys: Vec<_> = step
                .assignments
                .iter()
                .map(|(key, _)| key.as_str())
                .collect();
            require(
                start.can_change_to(&specification),
                &format!("event.{}.set", step.index),
                format_args!(
                    "{} would change the hardware during the run, such as the axes that are measured \
                     or the way in which a robot presses; make it a run of its own",
                    keys.join(", ")
                ),
            )?;
            let settings = specification.settings;
            simulation.stages.push(Stage {
                at: step.at,
                structure: settings.structure,
                cut: settings.cut,
            });
            changes.push(Change {
                at: step.at,
                settings,
                specification,
                assignments: step.assignments.clone(),
            });
        }
        for &(index, fault) in &self.faults {
            let needs_robot = matches!(fault.kind, FaultKind::DriveFault | FaultKind::ContactLoss);
            require(
                !needs_robot || settings.robot.is_some(),
                &format!("event[{index}].fault"),
                "this fault befalls a robot, and the set-up has no [robot]",
            )?;
            simulation.faults.push(fault);
        }
        Ok(Runnable {
            settings,
            specification: start,
            preflight: self.start.preflight,
            simulation,
            duration: self.start.duration.unwrap_or_default(),
            changes,
        })
    }
}

impl State {
    /// All that the controller is told.
    pub fn specification(&self) -> Checked<Specification> {
        let mut specification = Specification::from(self.settings()?)
            .with_path(self.model.path)
            .with_accelerometer(self.model.integration_corner)
            .with_proof_mass(self.model.proof_mass)
            .with_process_damping(self.model.process_damping)
            .with_places(self.model.places)
            .with_standing_robot(self.model.part.standing()[0].is_some())
            .with_law(self.model.law)
            .with_second_direction(self.model.second_direction)
            .with_two_frames(
                self.model
                    .timing
                    .is_some_and(|timing| timing.has_two_frames()),
            )
            .with_zeroing(self.zeroes_sensor);
        if let Some(speed) = self.robot_max_speed {
            specification = specification.with_robot_max_speed(speed);
        }
        if let Some(bandwidth) = self.force_loop {
            specification = specification.with_force_loop(bandwidth);
        }
        if let Some(resolution) = self.simulation.feed_resolution {
            specification = specification.with_feed_resolution(resolution);
        }
        let checked = specification
            .check()
            .and(specification.settings.check_safety());
        // The P law's unstable settings may be charted, but not while the machine cuts.
        let Settings { cut, emulate, .. } = specification.settings;
        let may_run_away = self.model.law.is_proportional() && (emulate || cut.is_none());
        let checked = checked.and_then(|()| match may_run_away {
            true => Ok(()),
            false => specification.check_stability(),
        });
        checked.map_err(|refusal| Problem::new(refusal.key, refusal.problem))?;
        Ok(specification)
    }

    fn settings(&self) -> Checked<Settings> {
        let model = &self.model;
        let timing = model.timing.ok_or_else(|| {
            Problem::new(
                "loop",
                "a run needs this table, with at least period = \"100 us\" or the like",
            )
        })?;
        let limits = self.limits.ok_or_else(|| {
            Problem::new(
                "limits",
                "a run needs this table, with the largest `force` and `displacement` allowed",
            )
        })?;
        let settings = Settings {
            actuator: model.actuator,
            magnet: self.magnet,
            robot: self.robot,
            spindle: self.spindle,
            cut: model.cut,
            emulate: model.emulate,
            on_chatter: self.on_chatter,
            support: model.support,
            force_sensor: model
                .described_support
                .filter(|it| it.sensor == SupportSensor::Force || self.force_loop.is_some())
                .map(|it| it.direction),
            ..Settings::new(*timing, limits, model.structure)
        };
        require(
            !model.travels
                || model
                    .described_cut
                    .is_none_or(|cut| !model.emulate && cut.feed_rate() > 0.0),
            "plant.travel",
            "the tool travels only in a real milling cut; set cut.emulate = false, or remove this key",
        )?;
        let tap = timing.disturbance.unwrap_or_default();
        require(
            tap < limits.displacement,
            "loop.disturbance",
            "must be below limits.displacement",
        )?;
        let longest = MAX_EXTRA_LATENCY as f64 * timing.sample_period();
        within(
            "simulation.extra_latency",
            Time(self.simulation.extra_latency.unwrap_or_default()),
            0.0..=longest,
        )?;
        require(
            self.simulation.robot.is_none() || settings.robot.is_some(),
            "simulation.robot",
            "describes a robot, and the set-up has no [robot]",
        )?;
        require(
            self.simulation.resolves_robot(&settings),
            "simulation.robot",
            "rings too fast to be simulated at this loop.period; soften the contact or the arm, or give them more mass",
        )?;
        Ok(settings)
    }
}
