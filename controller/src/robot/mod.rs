//! The end-effector's way to the workpiece and back, on two CiA 402 drives.
//!
//! The support drive counts positive towards the workpiece, on whichever side of that it stands.
//! So do all forces and displacements here.

pub(crate) mod cia402;
mod force_loop;
mod reach;
mod runaway;
mod transfer;

use std::f64::consts::TAU;

use sim_core::cutting::Process;
use sim_core::structure::Place;
use sim_core::{Axis, Vec3};

use crate::correction::Corrections;
use crate::io::{DriveCommand, FEED_DRIVE, Outputs, SUPPORT_DRIVE, Status};
use crate::sample::Sample;
use crate::settings::{Robot, Settings, robot as limits};
use crate::{Coefficients, Correction, Fault, RobotPhase, State};
use cia402::{POSITION_MODE, Power, TORQUE_MODE, control};
use force_loop::ForceLoop;
use reach::Reach;
use runaway::Runaway;
use transfer::Transfer;

/// How long the drives may take to enable, or to change mode, in s.
const DRIVE_TIMEOUT: f64 = 2.0;
/// The feed axis makes up for lost cycles at this multiple of the feed.
const CATCH_UP: f64 = 1.5;
/// The time, in s, over which the feed axis smooths the steps of the machine's scale.
const FEED_SMOOTHING: f64 = 4e-3;

pub(crate) struct Sequence {
    robot: Robot,
    axis: Axis,
    /// −1 if it pushes along the negative axis, and else 1.
    side: f64,
    /// The least static stiffness that the model has had at the support, in N/m.
    softest: f64,
    /// The steady force for each metre that the sensor reads, in N/m.
    force_per_reading: f64,
    /// Whether the sensor has always shown the surface under the tip. If not, `reach` stands in.
    sees_surface: bool,
    reach: Reach,
    period: f64,
    /// The speed of approach, in m/s: the usual one, and that of a light touch.
    approach_speeds: [f64; 2],
    max_speed: f64,
    reaction_time: f64,
    /// Whether it only touches the workpiece, for the pre-flight check.
    light: bool,
    phase: RobotPhase,
    /// Time in this phase, in s.
    elapsed: f64,
    leaving: bool,
    /// Where each drive stood when it was enabled, and its target now.
    home: [f64; 2],
    target: [f64; 2],
    /// The support drive's position less the workpiece's, at first contact.
    contact_offset: f64,
    /// The workpiece's displacement before it was touched.
    wall_at_rest: f64,
    runaway: Runaway,
    /// The force while the laws are off, in N.
    preload: f64,
    /// Where the tool is along the feed axis, and whether it was let move in the last block.
    tool: f64,
    feeding: bool,
    /// The travel for a count of the machine's scale, in m, if that tells where the tool is.
    feed_resolution: Option<f64>,
    feed_count: u16,
    /// Whether it stays at one place, and does not follow the tool.
    stands: bool,
    /// A move to another place of the part, until it is there.
    transfer: Option<Transfer>,
    /// Whether it has made one, so that the model may not hold where it is.
    has_transferred: bool,
    force_loop: Option<ForceLoop>,
}

impl Sequence {
    pub fn new(robot: Robot, coefficients: &Coefficients) -> Self {
        let (settings, specification) = (&coefficients.settings, coefficients.specification());
        let mut sequence = Self {
            approach_speeds: [0.0; 2],
            max_speed: specification.robot_max_speed(),
            reaction_time: limits::reaction_time(&specification),
            light: false,
            side: settings.side(),
            softest: f64::INFINITY,
            force_per_reading: 0.0,
            sees_surface: true,
            reach: Reach::new(settings),
            wall_at_rest: 0.0,
            runaway: Runaway::default(),
            tool: 0.0,
            feeding: false,
            feed_resolution: specification.additions.feed_resolution,
            feed_count: 0,
            transfer: None,
            has_transferred: false,
            stands: specification.additions.robot_stands,
            force_loop: (specification.additions.force_loop)
                .map(|it| ForceLoop::new(it, settings.timing.period, settings.limits.force)),
            robot,
            axis: settings
                .support
                .map_or(Axis::X, |support| support.direction),
            period: settings.timing.period,
            phase: RobotPhase::Off,
            elapsed: 0.0,
            leaving: false,
            home: [0.0; 2],
            target: [0.0; 2],
            contact_offset: 0.0,
            preload: 0.0,
        };
        sequence.change(coefficients);
        sequence
    }

    /// Takes another model of the workpiece.
    pub fn change(&mut self, coefficients: &Coefficients) {
        let specification = coefficients.specification();
        self.approach_speeds = [limits::STIFFNESS_MARGIN, limits::FIRST_TOUCH_MARGIN]
            .map(|margin| limits::approach_speed(&specification, margin).unwrap_or(0.0));
        let stiffness = specification.settings.structure.static_stiffness(self.axis);
        self.softest = self.softest.min(stiffness);
        self.force_per_reading = coefficients.force_per_reading(self.axis);
        self.sees_surface &= !specification.path()[self.axis].sensor.is_blind()
            && specification
                .places()
                .is_none_or(|places| places.coincide(Place::Support, Place::Sensor));
    }

    /// Makes the next approach a slow one that ends in a light preload.
    pub fn touch_lightly(&mut self) {
        self.light = true;
    }

    /// Goes on from a light preload to the working one.
    pub fn press_fully(&mut self) {
        self.light = false;
    }

    pub fn phase(&self) -> RobotPhase {
        self.phase
    }

    pub fn is_ready(&self) -> bool {
        self.phase == RobotPhase::Holding && !self.lets_go()
    }

    fn lets_go(&self) -> bool {
        self.leaving || self.transfer.is_some()
    }

    /// Lets go, and presses again at `place`, in m from where the feed axis was enabled. Returns
    /// false if it stands at one place, is leaving or is on its way already.
    pub fn move_to(&mut self, place: f64) -> Result<bool, Fault> {
        if self.stands || self.lets_go() {
            return Ok(false);
        } else if place.is_nan() || place.abs() > self.robot.feed_travel {
            return Err(Fault::TravelLimit);
        }
        self.transfer = Some(Transfer::new(place, self.max_speed, self.period));
        Ok(true)
    }

    pub fn is_leaving(&self) -> bool {
        self.leaving
    }

    /// Lets go of the workpiece and retracts.
    pub fn leave(&mut self) {
        self.leaving = true;
    }

    pub fn preload(&self) -> Vec3 {
        self.axis.unit() * (self.side * self.preload)
    }

    /// What the force loop adds to the command.
    pub fn trim(&self) -> Option<Vec3> {
        let force_loop = self.force_loop.as_ref().filter(|_| self.presses());
        force_loop.map(|force_loop| self.axis.unit() * (self.side * force_loop.trim()))
    }

    /// Takes a cycle's inputs, with its `sample` if they are usable. Returns false once the
    /// end-effector has left.
    pub fn advance(
        &mut self,
        settings: &Settings,
        state: State,
        status: &Status,
        sample: Option<&Sample>,
        corrections: &mut Corrections,
    ) -> Result<bool, Fault> {
        use RobotPhase::{Approaching, Enabling, Holding, Off, Pressing, Releasing, Retracting};
        if !state.is_live() {
            self.switch_off();
            return Ok(true);
        }
        let wall = sample.map(|sample| self.side * sample.reading.position[self.axis]);
        // The machine feeds whether or not a frame tells of it.
        let feed = self.feed_step(settings);
        let running = state == State::Running && self.presses() && !self.leaving;
        if running && self.feeding && self.feed_resolution.is_none() {
            self.tool += feed;
        }
        let slip = wall.filter(|_| self.presses()).map(|wall| {
            let position = status.drives[SUPPORT_DRIVE].position;
            let beyond = self.reach.beyond(position);
            if self.sees_surface {
                position - wall - self.contact_offset
            } else {
                beyond
            }
        });
        // Twice as far ahead, since the support pushes harder once the workpiece is gone.
        let speed = self
            .runaway
            .speed(slip, 2.0 * self.reaction_time / self.period);
        if running && (wall.is_none() || !self.feeding) {
            corrections.note(Correction::FeedCatchUp);
        }
        // It does not move on without seeing where it is.
        let Some((sample, wall)) = sample.zip(wall) else {
            return Ok(true);
        };
        let robot = self.robot;
        let support = &status.drives[SUPPORT_DRIVE];
        let positions = status.drives.map(|drive| drive.position);
        let enabled = self.check_drives(status)?;
        if slip.is_some_and(|slip| slip.abs() > robot.contact_tolerance) {
            return Err(Fault::ContactLost);
        }
        let force = self.close_force(settings, support.force, sample)?;
        self.check_limits(settings, force, wall, slip.zip(speed))
            .inspect_err(|_| corrections.note(Correction::RobotLimits))?;
        let felt = self.force_loop.is_some() && force >= robot.contact_force;
        if let Some(slip) = slip.filter(|_| felt) {
            self.runaway.touch(slip, self.period);
        }

        let mut desired = settings.support.map_or(0.0, |support| support.force.abs());
        if self.light {
            desired = limits::light_force(&robot, desired);
        }
        let force_step = desired.max(robot.contact_force) * self.period / robot.ramp_time;
        let approach_speed = self.approach_speeds[usize::from(self.light || self.has_transferred)];
        let travel_step = robot.approach_speed.min(self.max_speed) * self.period;
        if approach_speed < robot.approach_speed {
            corrections.note(Correction::ApproachSpeed);
        }
        let counted = status.spindle_count.wrapping_sub(self.feed_count) as i16;
        self.feed_count = status.spindle_count;
        self.elapsed += self.period;
        match self.phase {
            Off | Enabling if self.leaving => return Ok(false),
            Off | Enabling => {
                (self.home, self.target) = (positions, positions);
                (self.tool, self.wall_at_rest) = (positions[FEED_DRIVE], wall);
                self.enter(if enabled { Approaching } else { Enabling });
            }
            Approaching if self.lets_go() => self.enter(Retracting),
            Approaching if force >= robot.contact_force => {
                self.contact_offset = support.position - wall;
                self.runaway = Runaway::default();
                self.reach.touch(support.position);
                self.preload = robot.contact_force;
                self.enter(Pressing);
            }
            Approaching
                if self.target[SUPPORT_DRIVE] - self.home[SUPPORT_DRIVE] >= robot.max_travel =>
            {
                return Err(Fault::NoContact);
            }
            Approaching => self.target[SUPPORT_DRIVE] += approach_speed * self.period,
            Pressing | Holding if self.lets_go() => self.enter(Releasing),
            Pressing | Holding => {
                if support.mode == TORQUE_MODE && approach(&mut self.preload, desired, force_step) {
                    self.enter(Holding);
                }
                if !self.stands {
                    self.follow_tool(feed, counted)?;
                }
            }
            Releasing => {
                if approach(&mut self.preload, robot.contact_force, force_step) {
                    self.preload = 0.0;
                    self.enter(Retracting);
                }
            }
            Retracting => {
                let home = self.home[SUPPORT_DRIVE];
                if support.mode == POSITION_MODE
                    && approach(&mut self.target[SUPPORT_DRIVE], home, travel_step)
                {
                    let is_clear = (support.position - home).abs() <= travel_step;
                    if self.leaving {
                        return Ok(!is_clear && self.elapsed < self.longest_retraction());
                    }
                    self.move_along(status, is_clear, wall)?;
                }
            }
        }
        if self.presses() {
            // Tracking in torque mode, so that the change back to position mode has no jump.
            self.target[SUPPORT_DRIVE] = support.position;
        }
        Ok(true)
    }

    /// Moves the force that the guard released into the drives' commands. The machine may
    /// feed only while the guard is `delivering` that force.
    pub fn drive(
        &mut self,
        state: State,
        delivering: bool,
        status: &Status,
        outputs: &mut Outputs,
    ) {
        if !state.is_live() {
            self.switch_off();
        }
        self.feeding = delivering;
        let force = self.side * std::mem::take(&mut outputs.samples[0].force)[self.axis];
        for (place, command) in outputs.controls.drives.iter_mut().enumerate() {
            let drive = &status.drives[place];
            let torque = place == SUPPORT_DRIVE && self.presses();
            let (control_word, position) = match self.phase {
                RobotPhase::Off => (control::QUICK_STOP, drive.position),
                RobotPhase::Enabling => (
                    Power::from_status_word(drive.status_word).towards_operation(),
                    drive.position,
                ),
                _ => (control::ENABLE_OPERATION, self.target[place]),
            };
            *command = DriveCommand {
                control_word,
                mode: if torque { TORQUE_MODE } else { POSITION_MODE },
                position,
                force: if torque { force } else { 0.0 },
            };
        }
    }

    /// Whether both drives are in operation. It is a fault if they should be and are not.
    fn check_drives(&self, status: &Status) -> Result<bool, Fault> {
        let changing_mode = |place: usize| {
            let torque = place == SUPPORT_DRIVE && self.presses();
            status.drives[place].mode != if torque { TORQUE_MODE } else { POSITION_MODE }
        };
        let mut enabled = true;
        for (place, drive) in status.drives.iter().enumerate() {
            let operating = Power::from_status_word(drive.status_word) == Power::OperationEnabled;
            let starting = matches!(self.phase, RobotPhase::Off | RobotPhase::Enabling);
            enabled &= operating && !changing_mode(place);
            if (!operating && !starting)
                || ((!operating || changing_mode(place)) && self.elapsed > DRIVE_TIMEOUT)
            {
                return Err(Fault::Drive {
                    drive: place as u8,
                    status_word: drive.status_word,
                });
            }
        }
        Ok(enabled)
    }

    /// Checks the `force` that the drive reports, the `wall`'s displacement, and the slip and
    /// the coming speed of an end-effector that is moving out in torque mode.
    fn check_limits(
        &self,
        settings: &Settings,
        force: f64,
        wall: f64,
        moving: Option<(f64, f64)>,
    ) -> Result<(), Fault> {
        let limits = &settings.limits;
        // In torque mode the guard has checked the command, and the drive's report of it is rough.
        if force.abs() > limits.force * if self.presses() { 1.2 } else { 1.0 } {
            return Err(Fault::ContactForce(force.abs()));
        }
        // A drive that does not feel the workpiece would press on, but the workpiece gives way.
        let stiffness = self.force_per_reading;
        let deflection = (wall - self.wall_at_rest).abs();
        let unfelt = self.phase == RobotPhase::Approaching && force < self.robot.contact_force;
        if unfelt
            && stiffness * deflection > (limits.force + self.robot.contact_force) / 2.0
            && deflection > 0.02 * limits.displacement
        {
            return Err(Fault::ContactForce(stiffness * deflection));
        }
        let yielding = match self.sees_surface {
            true => force.abs() / self.softest,
            false => self.robot.contact_tolerance / 4.0,
        };
        let runs_away = |(slip, speed): (f64, f64)| {
            self.runaway.is_beyond_surface(slip, yielding) && speed > self.max_speed * self.period
        };
        if moving.is_some_and(runs_away) {
            return Err(Fault::ContactLost);
        }
        Ok(())
    }

    /// The force at the tip, in N: the sensor's if there is one, and else what the `drive` reports.
    fn close_force(
        &mut self,
        settings: &Settings,
        drive: f64,
        sample: &Sample,
    ) -> Result<f64, Fault> {
        let presses = self.presses();
        let Some(force_loop) = &mut self.force_loop else {
            return Ok(drive);
        };
        let rests = matches!(self.phase, RobotPhase::Off | RobotPhase::Enabling);
        let sensed = force_loop.sense(sample.reading.force, rests);
        if presses {
            force_loop.follow(self.side * sample.force[self.axis], sensed)?;
        } else if drive.abs() > settings.limits.force {
            // A dead sensor must not let the drive press on.
            return Err(Fault::ContactForce(drive.abs()));
        } else {
            force_loop.rest();
        }
        Ok(sensed)
    }

    /// Moves the feed axis after the tool, which has moved by the nominal `feed` in m or by as many
    /// counts as the machine's scale has `counted`.
    fn follow_tool(&mut self, feed: f64, counted: i16) -> Result<(), Fault> {
        let target = &mut self.target[FEED_DRIVE];
        let step = match self.feed_resolution {
            None => CATCH_UP * feed,
            Some(resolution) => {
                self.tool += f64::from(counted) * resolution;
                ((self.tool - *target).abs() / FEED_SMOOTHING).min(self.max_speed) * self.period
            }
        };
        approach(target, self.tool, step);
        if (*target - self.home[FEED_DRIVE]).abs() > self.robot.feed_travel {
            return Err(Fault::TravelLimit);
        }
        Ok(())
    }

    /// Takes a transfer one cycle further once the tip `is_clear` of the workpiece, whose
    /// displacement is `wall`. It is a fault if a drive does not get where it is sent.
    fn move_along(&mut self, status: &Status, is_clear: bool, wall: f64) -> Result<(), Fault> {
        let stuck = |place: usize| Fault::Drive {
            drive: place as u8,
            status_word: status.drives[place].status_word,
        };
        let is_late = self.elapsed > self.longest_retraction();
        let Some(transfer) = &mut self.transfer else {
            return Ok(());
        };
        if !is_clear && !transfer.has_begun() {
            return if is_late {
                Err(stuck(SUPPORT_DRIVE))
            } else {
                Ok(())
            };
        }
        let target = &mut self.target[FEED_DRIVE];
        let resting = transfer.advance(self.home[FEED_DRIVE], target);
        if resting > 0.0
            && (status.drives[FEED_DRIVE].position - *target).abs() <= self.robot.contact_tolerance
        {
            (self.tool, self.wall_at_rest) = (*target, wall);
            (self.transfer, self.has_transferred) = (None, true);
            self.enter(RobotPhase::Approaching);
        } else if resting > DRIVE_TIMEOUT {
            return Err(stuck(FEED_DRIVE));
        }
        Ok(())
    }

    /// How far the tool moves in a cycle, in m.
    fn feed_step(&self, settings: &Settings) -> f64 {
        let Some(cut) = &settings.cut else { return 0.0 };
        let Process::Milling(milling) = &cut.process else {
            return 0.0;
        };
        milling.feed_per_tooth * cut.teeth as f64 * cut.speed / TAU * self.period
    }

    fn presses(&self) -> bool {
        matches!(
            self.phase,
            RobotPhase::Pressing | RobotPhase::Holding | RobotPhase::Releasing
        )
    }

    fn longest_retraction(&self) -> f64 {
        self.robot.max_travel / self.robot.approach_speed.min(self.max_speed) + DRIVE_TIMEOUT
    }

    fn enter(&mut self, phase: RobotPhase) {
        if phase != self.phase {
            (self.phase, self.elapsed) = (phase, 0.0);
        }
    }

    pub fn switch_off(&mut self) {
        (self.phase, self.elapsed, self.leaving, self.preload) = (RobotPhase::Off, 0.0, false, 0.0);
        (self.light, self.transfer) = (false, None);
    }
}

/// Moves `value` towards `goal` by at most `step`, and says whether it is there.
fn approach(value: &mut f64, goal: f64, step: f64) -> bool {
    *value = goal.clamp(*value - step, *value + step);
    *value == goal
}
