//! [`Settings`], and all that they have no field for.
//!
//! To add something: give [`Additions`] a field whose default is "off", give [`Specification`] a
//! `with_…` method and a getter for it, and check it in [`Specification::check`]. Coefficients
//! and recordings then carry it.

use serde::{Deserialize, Serialize};
use sim_core::actuator::ProofMass;
use sim_core::cutting::ProcessDamping;
use sim_core::dither::Dither;
use sim_core::law::Law;
use sim_core::path::{Filter, Section, SignalPath};
use sim_core::stability::System;
use sim_core::structure::{Place, Places, Structure};
use sim_core::{Axis, Vec3};

use super::{Refusal, Schedule, Settings};
use crate::time::{Latency, Samples};

/// Everything the controller is told. Start from [`Settings`], and add to them with the `with_…`
/// methods.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Specification {
    /// The timing, the limits, the models and the process.
    pub settings: Settings,
    #[serde(default)]
    pub(crate) additions: Additions,
}

/// What a [`Specification`] holds besides its settings. A field that a recording lacks takes its
/// default, which must leave the step as it was without the field.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Additions {
    pub law: Law,
    pub second_direction: Option<Axis>,
    pub path: SignalPath,
    pub zeroes_sensor: bool,
    pub process_damping: Option<ProcessDamping>,
    /// In m/s.
    pub robot_max_speed: Option<f64>,
    /// The bandwidth of a robot's force loop, in Hz.
    pub force_loop: Option<f64>,
    /// In m.
    pub feed_resolution: Option<f64>,
    pub two_frames: bool,
    pub places: Option<Places>,
    pub robot_stands: bool,
    pub charts_support: bool,
    /// In Hz.
    pub integration_corner: Option<f64>,
    pub proof_mass: Option<ProofMass>,
    pub dither: Option<Dither>,
}

impl From<Settings> for Specification {
    fn from(settings: Settings) -> Self {
        Self {
            settings,
            additions: Additions::default(),
        }
    }
}

impl Specification {
    /// Checks that the loop can step this. Recordings are held to it too, so a rule that refuses
    /// what once ran belongs in [`Settings::check_safety`].
    pub fn check(&self) -> Result<(), Refusal> {
        self.check_robot_sensors()?;
        let damping = self.additions.process_damping;
        super::require(
            damping.is_none_or(|damping| damping.is_valid()),
            "cut.process_damping",
            || "must not be negative, and needs a positive diameter".into(),
        )?;
        super::require(self.robot_max_speed() > 0.0, "robot.max_speed", || {
            "must be positive".into()
        })?;
        super::require(self.path().is_valid(), "actuator", || {
            "a filter of the signal path needs positive frequencies and damping, and no negative delay".into()
        })?;
        self.settings.check_rig_and_cut()?;
        self.check_inertial()?;
        self.check_support()
    }

    /// Gives the support another `law` than P: `support.law`. It runs at the support's period, about
    /// its desired force; the support's gain then plays no part.
    #[must_use]
    pub fn with_law(mut self, law: Law) -> Self {
        self.additions.law = law;
        self
    }

    /// The support's law. Default: the P law.
    pub fn law(&self) -> &Law {
        &self.additions.law
    }

    /// Makes the support act along `axis` too, with no desired force: `support.direction`.
    #[must_use]
    pub fn with_second_direction(mut self, axis: Option<Axis>) -> Self {
        self.additions.second_direction = axis;
        self
    }

    /// The support's second direction. Default none.
    pub fn second_direction(&self) -> Option<Axis> {
        self.additions.second_direction
    }

    /// Models the signal `path` that lies beyond the latency and the actuator's lag.
    ///
    /// An emulated cut then acts on the modes as if the path were not there. Whole samples of
    /// delay that all axes share belong in [`Timing::extra_latency`](super::Timing::extra_latency).
    #[must_use]
    pub fn with_path(mut self, path: SignalPath) -> Self {
        self.additions.path = path;
        self
    }

    /// The signal path beyond the latency and the actuator's lag. Default: ideal.
    pub fn path(&self) -> &SignalPath {
        &self.additions.path
    }

    /// Says that the sensors give acceleration, which the [`Runner`](crate::runner::Runner) integrates
    /// behind a high-pass at `corner` Hz: `sensor.quantity`. Each sensor's path must hold that
    /// [`Filter::integration`].
    #[must_use]
    pub fn with_accelerometer(mut self, corner: Option<f64>) -> Self {
        self.additions.integration_corner = corner;
        self
    }

    /// That corner in Hz, if the sensors give acceleration.
    pub fn integration_corner(&self) -> Option<f64> {
        self.additions.integration_corner
    }

    /// Says that each actuator pushes against a proof mass, whose stroke the guard keeps:
    /// `[actuator.proof_mass]`. Each actuator's path must hold its [`ProofMass::section`].
    #[must_use]
    pub fn with_proof_mass(mut self, proof_mass: Option<ProofMass>) -> Self {
        self.additions.proof_mass = proof_mass;
        self
    }

    /// The proof mass, if the actuators have one.
    pub fn proof_mass(&self) -> Option<&ProofMass> {
        self.additions.proof_mass.as_ref()
    }

    /// Checks what an accelerometer and a proof mass need.
    fn check_inertial(&self) -> Result<(), Refusal> {
        let settings = &self.settings;
        let holds = |filter: &Filter, sections: &[Section]| {
            sections
                .iter()
                .all(|section| filter.sections().contains(section))
        };
        let paths = || {
            settings
                .structure
                .axes()
                .into_iter()
                .map(|axis| &self.path()[axis])
        };
        let unmodelled = || "its high-pass is missing from the signal path".into();
        if let Some(corner) = self.integration_corner() {
            let lowest = settings.structure.frequency_range().0;
            super::require(
                corner > 0.0 && corner <= lowest / 2.0,
                "sensor.integration_corner",
                || {
                    format!(
                        "must be positive, and at most half the lowest natural frequency of {lowest:.1} Hz"
                    )
                },
            )?;
            let integration = Filter::integration(corner);
            super::require(
                paths().all(|path| holds(&path.sensor, integration.sections())),
                "sensor.quantity",
                unmodelled,
            )?;
            super::require(settings.magnet.is_none(), "sensor.quantity", || {
                "a magnet's current depends on its air gap, which an accelerometer cannot measure; use a displacement sensor".into()
            })?;
        }
        let Some(proof_mass) = self.proof_mass() else {
            return Ok(());
        };
        const KEY: &str = "actuator.proof_mass";
        let sound = [proof_mass.mass, proof_mass.stroke]
            .iter()
            .all(|value| value.is_normal() && *value > 0.0);
        super::require(sound, KEY, || "needs a positive mass and stroke".into())?;
        super::require(
            paths().all(|path| holds(&path.actuator, &[proof_mass.section()])),
            KEY,
            unmodelled,
        )?;
        super::require(
            settings.robot.is_none() && settings.magnet.is_none(),
            KEY,
            || "a rig has one kind of actuator; remove this table, or [robot] or [magnet]".into(),
        )?;
        super::require(
            !settings.emulate || settings.cut.is_none(),
            "cut.emulate",
            || {
                "a proof mass gives no steady force, so it cannot emulate a cut; set it to false"
                    .into()
            },
        )?;
        super::require(
            settings.support.is_none_or(|support| support.force == 0.0),
            "support.force",
            || "a proof mass can hold no preload; remove this key".into(),
        )
    }

    /// Says whether what the sensors read of the unforced structure is taken as zero, so that an
    /// offset gives no force: `sensor.zero`. Default false.
    #[must_use]
    pub fn with_zeroing(mut self, zeroes: bool) -> Self {
        self.additions.zeroes_sensor = zeroes;
        self
    }

    /// Adds process `damping` to an emulated cut: `cut.process_damping`.
    #[must_use]
    pub fn with_process_damping(mut self, damping: Option<ProcessDamping>) -> Self {
        self.additions.process_damping = damping;
        self
    }

    /// Stops a robot that would move faster than `speed`, in m/s: `robot.max_speed`.
    #[must_use]
    pub fn with_robot_max_speed(mut self, speed: f64) -> Self {
        self.additions.robot_max_speed = Some(speed);
        self
    }

    /// Closes a robot's force on the sensor at its tip, with a `bandwidth` in Hz:
    /// `robot.force_sensor` and `robot.force_bandwidth`.
    #[must_use]
    pub fn with_force_loop(mut self, bandwidth: f64) -> Self {
        self.additions.force_loop = Some(bandwidth);
        self
    }

    /// Makes a robot's feed axis follow the machine's scale, whose count of `resolution` metres
    /// comes in [`Status::spindle_count`](crate::io::Status::spindle_count): `robot.feed_resolution`.
    #[must_use]
    pub fn with_feed_resolution(mut self, resolution: f64) -> Self {
        self.additions.feed_resolution = Some(resolution);
        self
    }

    /// Gives inputs and outputs a frame each, so that a force follows its sample by two cycles in
    /// place of three: `loop.latency_cycles = 2`. The rig must have [`Io::read`](crate::io::Io::read)
    /// and [`Io::write`](crate::io::Io::write). Default false.
    #[must_use]
    pub fn with_two_frames(mut self, two_frames: bool) -> Self {
        self.additions.two_frames = two_frames;
        self
    }

    /// Says that the P law is tried on purpose where it may be unstable, so that its growth is
    /// measured and is no fault. It has no effect in a real cut. Default false.
    #[must_use]
    pub fn with_charted_support(mut self, charted: bool) -> Self {
        self.additions.charts_support = charted;
        self
    }

    /// The force about its preload, in N, at which the loop examines the support of `system`, whose
    /// `gain` is in N/m. `None` if it is not watched.
    pub(crate) fn watched_force(&self, system: &System, gain: f64) -> Option<f64> {
        let Settings {
            limits,
            cut,
            emulate,
            robot,
            ..
        } = &self.settings;
        let support = system.active_support()?;
        let may_be_charted = self.law().is_proportional() && (*emulate || cut.is_none());
        if may_be_charted
            && (self.additions.charts_support || self.check_stability_of(system).is_err())
        {
            return None;
        }
        // A fifth leaves room below a quarter for an actuator that is stronger than its model.
        let force = limits.force / 5.0;
        // A gentle law would come to the displacement limit first. But a law may have no gain at the
        // modes and much elsewhere, as delayed feedback has with a mode at a tooth harmonic.
        let stiffness = self.settings.structure.static_stiffness(support.direction);
        let gentle = gain.max(stiffness / 5.0) * limits.displacement / 4.0;
        // A robot must not lift off.
        let pressed = robot.map_or(f64::INFINITY, |_| 0.75 * support.force.abs());
        Some(force.min(gentle).min(pressed)).filter(|level| *level > 0.0)
    }

    /// Puts the actuator and the sensor at other `places` than a real cut. From then on the
    /// settings' structure is the one at the actuator, which is all that the rig feels.
    #[must_use]
    pub fn with_places(mut self, places: Option<Places>) -> Self {
        self.settings.structure = self.structure_at(Place::Cut);
        self.additions.places = places;
        if let Some(places) = places {
            self.settings.structure = places.seen_at(Place::Support, &self.settings.structure);
        }
        self
    }

    /// The modes' shapes at the cut, the actuator and the sensor, unless those are one place.
    pub fn places(&self) -> Option<&Places> {
        self.additions.places.as_ref()
    }

    /// The model of the structure at `place`.
    pub fn structure_at(&self, place: Place) -> Structure {
        let structure = &self.settings.structure;
        self.places()
            .map_or(*structure, |places| places.seen_at(place, structure))
    }

    /// The settings with modes that answer a force at the support as much as they do at any of the
    /// three places. An excitation that is sized on these is too strong nowhere.
    pub fn at_liveliest_place(&self) -> Settings {
        let mut settings = self.settings;
        for place in [Place::Cut, Place::Sensor] {
            let shapes = self
                .places()
                .into_iter()
                .flat_map(|places| places.shapes(Place::Support).zip(places.shapes(place)));
            for (mode, (pushed, seen)) in settings.structure.modes.iter_mut().zip(shapes) {
                mode.shape = Vec3(Axis::ALL.map(|axis| {
                    mode.shape[axis]
                        .abs()
                        .max(libm::sqrt((pushed[axis] * seen[axis]).abs()))
                }));
            }
        }
        settings
    }

    /// Says whether a robot stays at one place, and does not follow the tool: `support.position`.
    #[must_use]
    pub fn with_standing_robot(mut self, stands: bool) -> Self {
        self.additions.robot_stands = stands;
        self
    }

    /// Adds a `dither` to the support's force along its first direction, while the feed is not held.
    #[must_use]
    pub fn with_dither(mut self, dither: Option<Dither>) -> Self {
        self.additions.dither = dither;
        self
    }

    /// The dither on the support's force. Default none.
    pub fn dither(&self) -> Option<&Dither> {
        self.additions.dither.as_ref()
    }

    /// Whether `next` is this at another place of the part: only the modes differ, the dither, and
    /// the gains of a robust law.
    pub fn can_move_to(&self, next: &Self) -> bool {
        let mut moved = *self;
        (moved.settings.structure, moved.additions.places) =
            (next.settings.structure, next.additions.places);
        moved.additions.dither = next.additions.dither;
        if let (Law::Robust(_), Law::Robust(_)) = (self.law(), next.law()) {
            moved.additions.law = next.additions.law;
        }
        moved == *next && self.can_change_to(next)
    }

    /// The timing with the bus's latency.
    pub fn schedule(&self) -> Schedule {
        Schedule::new(self.settings.timing, self.additions.two_frames)
    }

    /// The latency that the step plans across.
    pub fn latency(&self) -> Latency {
        let timing = self.schedule();
        Latency {
            bus: timing.latency_cycles(),
            samples: Samples(timing.latency_samples() as i64),
            seconds: timing.latency(),
        }
    }

    /// Whether a running loop can change from this to `next`. Only what is taken from `next`
    /// here may change; all else holds for a whole run.
    pub fn can_change_to(&self, next: &Self) -> bool {
        let hardware = |it: &Settings| {
            let pressing = it.robot.and(it.support).map(|support| support.direction);
            (
                it.structure.modes.len(),
                it.structure.axes(),
                pressing,
                it.side(),
            )
        };
        let mut changed = *self;
        changed.settings.structure = next.settings.structure;
        changed.additions.places = next.additions.places;
        changed.settings.cut = next.settings.cut;
        changed.settings.timing.disturbance = next.settings.timing.disturbance;
        changed.settings.on_chatter = next.settings.on_chatter;
        changed.settings.support = next.settings.support;
        changed.additions.dither = next.additions.dither;
        changed.additions.law = next.additions.law;
        changed.additions.charts_support = next.additions.charts_support;
        changed.additions.second_direction = next.additions.second_direction;
        changed == *next && hardware(&self.settings) == hardware(&next.settings)
    }
}
