//! Settings compiled into what the step needs, off the loop thread.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};
use sim_core::cutting::{Cut, Cutter, Process};
use sim_core::estimator::Estimator;
use sim_core::law::LinearLaw;
use sim_core::path::{MAX_DELAY_SAMPLES, MAX_POLES, Sensing};
use sim_core::structure::{Dynamics, Motion, Place, Transition};
use sim_core::verdict::{Detector, Rhythm};
use sim_core::{Axis, Vec3};

use crate::settings::{Additions, Refusal, Settings, Specification, Spindle};
use crate::tap::Tap;
use crate::time::Latency;

/// Checked and compiled settings. A recording stores these rather than compile them again,
/// because the estimator's design may round differently on another CPU.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Coefficients {
    pub(crate) settings: Settings,
    #[serde(default)]
    pub(crate) additions: Additions,
    pub(crate) dynamics: Dynamics,
    /// The signal path, unless it is ideal.
    #[serde(default)]
    pub(crate) sensing: Option<Sensing>,
    pub(crate) estimator: Estimator,
    pub(crate) cutter: Option<Cutter>,
    /// The model's static stiffness along the support, in N/m.
    pub(crate) support_stiffness: f64,
    /// By how much k x falls short of a steady force, as a share of it, where the sensor is not at the support.
    #[serde(default)]
    pub(crate) unseen_preload: f64,
    /// The support's law, unless that is the P law.
    #[serde(default)]
    pub(crate) linear_law: Option<LinearLaw>,
    pub(crate) tap: Tap,
    pub(crate) rhythm: Rhythm,
    /// The force about its preload, in N, at which the support is examined, if it is watched.
    #[serde(default)]
    pub(crate) support_watch: Option<f64>,
}

impl Coefficients {
    /// Checks and compiles `settings`, with nothing added.
    pub fn new(settings: &Settings) -> Result<Self, Refusal> {
        Self::compile(&Specification::from(*settings))
    }

    /// Checks and compiles `specification`.
    pub fn compile(specification: &Specification) -> Result<Self, Refusal> {
        specification.check()?;
        let settings = &specification.settings;
        settings.check_safety()?;
        let (timing, structure) = (&settings.timing, &specification.structure_at(Place::Sensor));
        let step = timing.sample_period();
        let sensing = sensing(specification)?;
        let estimator = match &sensing {
            Some(sensing) => {
                Estimator::behind(sensing, structure, step, timing.estimator_bandwidth)
            }
            None => Estimator::new(structure, step, timing.estimator_bandwidth),
        };
        let estimator = estimator.ok_or_else(|| Refusal {
            key: "plant.mode",
            problem: "no estimator exists for these modes; check their masses and stiffnesses"
                .into(),
        })?;
        let system = specification.system()?;
        let support_stiffness = match (settings.support, specification.places()) {
            (None, _) => 0.0,
            (Some(support), None) => structure.static_stiffness(support.direction),
            (Some(_), Some(_)) => system.directions()[0].1,
        };
        let unseen_preload =
            settings
                .support
                .zip(specification.places())
                .map_or(0.0, |(support, places)| {
                    1.0 - support_stiffness
                        * places.reading(structure, support.direction.unit())[support.direction]
                });
        // Only where the laws act on the estimate does a blind sensor show them the preload.
        let is_blind = settings.support.is_some_and(|support| {
            support.sensor == sim_core::support::SupportSensor::Position
                && specification.path()[support.direction].sensor.is_blind()
        }) && !(settings.emulate && timing.compensate);
        let unseen_preload = if is_blind { 1.0 } else { unseen_preload };
        let dynamics = Dynamics::new(structure, step, settings.actuator.lag);
        if system.law.is_some() {
            specification.check_stability_of(&system)?;
        }
        let support_gain = system.peak_gain(settings.cut.as_ref().map(Cut::tooth_period));
        Ok(Self {
            settings: *settings,
            additions: specification.additions,
            dynamics: specification.places().map_or(dynamics, |places| {
                dynamics.pushed_at(places.shapes(Place::Support))
            }),
            unseen_preload,
            sensing,
            estimator,
            cutter: (settings.cut.as_ref()).map(|cut| {
                Cutter::new(cut)
                    .to_third_order()
                    .with_process_damping(specification.additions.process_damping)
            }),
            support_stiffness,
            linear_law: system.law,
            tap: Tap::new(&specification.at_liveliest_place(), support_gain),
            rhythm: rhythm(settings),
            support_watch: specification.watched_force(&system, support_gain),
        })
    }

    /// The settings that these were compiled from.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// All that these were compiled from.
    pub fn specification(&self) -> Specification {
        Specification {
            settings: self.settings,
            additions: self.additions,
        }
    }

    /// The modes' shapes at the cut, the actuator and the sensor, unless those are one place.
    pub fn places(&self) -> Option<&sim_core::structure::Places> {
        self.additions.places.as_ref()
    }

    /// What the sensor reads of the model under a steady `force` in N at the support, in m.
    #[inline]
    pub(crate) fn static_reading(&self, force: Vec3) -> Vec3 {
        let structure = &self.settings.structure;
        match &self.additions.places {
            Some(places) => places.reading(structure, force),
            None => structure.deflection(force),
        }
    }

    /// The size of the steady force along `axis` for each metre that it reads there, in N/m.
    pub(crate) fn force_per_reading(&self, axis: Axis) -> f64 {
        match self.additions.places {
            Some(_) => self.static_reading(axis.unit())[axis]
                .abs()
                .recip()
                .min(f64::MAX),
            None => self.settings.structure.static_stiffness(axis),
        }
    }

    /// The latency that the step plans across.
    pub fn latency(&self) -> Latency {
        self.specification().latency()
    }

    /// The periods of the motion. A modulus is per tooth; without a cut, per support period;
    /// without either, per cycle.
    pub fn rhythm(&self) -> Rhythm {
        self.rhythm
    }

    /// A detector for the displacement under these coefficients. Give it the samples of the cycles
    /// that are [`measuring`](crate::record::CycleRecord::measuring), and call
    /// [`Detector::tap_again`] each time that those begin.
    pub fn detector(&self) -> Detector {
        let settings = &self.settings;
        let (structure, step) = (&settings.structure, settings.timing.sample_period());
        let Some(cut) = &settings.cut else {
            return Detector::new(self.rhythm, step, structure.axes(), None);
        };
        let detector = Detector::of_cut(self.rhythm, step, structure, cut);
        match settings.spindle {
            _ if settings.emulate => detector.emulated(),
            Spindle::Nominal => detector.seeking_speed(cut.teeth),
            _ => detector,
        }
    }

    /// The vibration that the tap aims for, in m.
    pub fn disturbance(&self) -> f64 {
        self.tap.amplitude
    }

    /// Whether coefficients that were read from a file can be stepped safely. Nothing is compiled
    /// again, since the version that wrote them may have designed them otherwise.
    pub fn is_consistent(&self) -> bool {
        let cutter_fits = match (&self.cutter, &self.settings.cut) {
            (Some(cutter), Some(cut)) => cutter.cut() == cut && cutter.is_consistent(),
            (cutter, cut) => cutter.is_none() && cut.is_none(),
        };
        self.specification().check().is_ok()
            && cutter_fits
            && self.model_is_consistent()
            && self.sensing.as_ref().is_none_or(Sensing::is_consistent)
            && self.law_is_consistent()
            && self.periods_are_consistent()
            && self.tap.is_consistent()
            && self.unseen_preload.is_finite()
            && self.support_watch.is_none_or(|level| level > 0.0)
            && (0.0..f64::INFINITY).contains(&self.support_stiffness)
    }

    /// Whether a running loop can change from these to `next`: the limits, the timing and the
    /// hardware are the same.
    pub fn can_change_to(&self, next: &Self) -> bool {
        self.specification().can_change_to(&next.specification())
    }

    /// The model is that of the structure and the sample period, and gains no energy by itself.
    fn model_is_consistent(&self) -> bool {
        let is_passive = |Transition { free, .. }: &Transition| {
            let determinant = free[0][0] * free[1][1] - free[0][1] * free[1][0];
            determinant <= 1.0 + 1e-9 && (free[0][0] + free[1][1]).abs() <= 1.0 + determinant + 1e-9
        };
        let (mut motion, unit) = (Motion::default(), Vec3([1.0; 3]));
        self.estimator.correct(&mut motion, unit);
        let modes = self.dynamics.modes().map(|(mode, _)| mode);
        self.dynamics.step() == self.settings.timing.sample_period()
            && modes.eq(self
                .specification()
                .structure_at(Place::Sensor)
                .modes
                .iter())
            && self.dynamics.modes().all(|(_, it)| is_passive(it))
            && (0.0..=1.0).contains(&self.dynamics.retention())
            && self.dynamics.advance(&mut motion, unit, unit).is_finite()
    }

    /// A law is compiled wherever one is needed, and fits the support's directions.
    fn law_is_consistent(&self) -> bool {
        let needed = self.settings.support.is_some() && !self.additions.law.is_proportional();
        let directions = 1 + usize::from(self.additions.second_direction.is_some());
        let fits =
            |law: &LinearLaw| needed && law.is_consistent() && law.directions() == directions;
        self.linear_law.as_ref().map_or(!needed, fits)
    }

    /// Memory is sized and the past is read by these, so none may outgrow the settings' own.
    fn periods_are_consistent(&self) -> bool {
        let (settings, rhythm) = (&self.settings, &self.rhythm);
        let step = settings.timing.sample_period();
        let longest = (1.0 / settings.structure.frequency_range().0)
            .max(settings.cut.map_or(0.0, |cut| TAU / cut.speed))
            .max(settings.support.map_or(0.0, |support| support.period))
            .max(settings.timing.period);
        let tap = self.tap.samples.as_f64() * step;
        [rhythm.period, rhythm.stride, rhythm.lag, rhythm.window, tap]
            .iter()
            .all(|time| (0.5 * step..=16.0 * longest).contains(time))
    }
}

fn sensing(specification: &Specification) -> Result<Option<Sensing>, Refusal> {
    let (settings, path) = (&specification.settings, specification.path());
    let (timing, actuator) = (&settings.timing, &settings.actuator);
    let structure = &specification.structure_at(Place::Sensor);
    if structure.axes().iter().all(|axis| path[*axis].is_ideal()) {
        return Ok(None);
    }
    let sensing = Sensing::new(structure, path, timing.sample_period(), actuator.lag);
    sensing.map(Some).ok_or_else(|| Refusal {
        key: "sensor",
        problem: format!(
            "along each axis the signal path can have {} poles or pairs of poles, and {MAX_DELAY_SAMPLES} \
             samples of delay more than the other axes; simplify it, or use sensors that are more alike",
            MAX_POLES - 1
        ),
    })
}

fn rhythm(settings: &Settings) -> Rhythm {
    let natural_period = 1.0 / settings.structure.frequency_range().0;
    let (period, stride, lag) = match &settings.cut {
        Some(cut) => {
            let tooth = cut.tooth_period();
            let turn = tooth * cut.teeth as f64;
            let stride = if cut.has_equal_pitch() { tooth } else { turn };
            (tooth, stride, if cut.has_runout() { turn } else { stride })
        }
        // Nothing is forced but a static deflection. Half a period apart, vibration adds up.
        None => {
            let period = settings
                .support
                .map_or(settings.timing.period, |support| support.period);
            (period, period, natural_period / 2.0)
        }
    };
    let wearing = |cut: &Cut| matches!(&cut.process, Process::Milling(it) if it.wear.is_some_and(|wear| wear.rate > 0.0));
    Rhythm {
        period,
        stride,
        lag,
        window: stride.max(natural_period),
        drifts: settings.cut.as_ref().is_some_and(wearing),
    }
}
