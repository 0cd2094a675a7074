//! An instance of an FMU, stepped at every sample.

use std::sync::Arc;

use controller::io::Actuation;
use controller::plant::ExternalPlant;
use sim_core::Vec3;

use super::error::{FailureSlot, FmuError};
use super::hold::HoldWatch;
use super::library::{Access, Instance};
use super::package::{Lease, Package};
use super::wiring::{Port, Ports, Signal};

pub(super) struct FmuPlant {
    instance: Instance,
    /// Given up only after the instance is freed.
    _lease: Lease,
    inputs: Vec<(Port, Access)>,
    outputs: Vec<(Port, Access, Vec<HoldWatch>)>,
    start: f64,
    sample_period: f64,
    sample: u64,
    /// The internal step that it states, in s, if that is longer than a sample. It may be untrue.
    stated_step: Option<f64>,
    sensed: Option<(Vec3, f64)>,
    /// Whether that is an acceleration.
    is_accelerometer: bool,
    cutting: bool,
    /// The feed axis's first position and its latest, in m.
    feed: Option<[f64; 2]>,
    angle: Option<f64>,
    failure: FailureSlot,
}

impl FmuPlant {
    /// An instance at the time `start`, in s.
    pub fn new(
        package: &Arc<Package>,
        ports: &Ports,
        (start, sample_period): (f64, f64),
        failure: FailureSlot,
    ) -> Result<Self, FmuError> {
        let failed = |action| {
            move |reason| FmuError::Failed {
                action,
                time: start,
                reason,
            }
        };
        let lease = package.lease()?;
        let library = lease.library.clone();
        let setter = |variable: &super::description::Variable| {
            let mut access = library.access("Set", variable)?;
            for (element, value) in variable.start.iter().enumerate() {
                access.write(element, *value);
            }
            Ok::<_, FmuError>(access)
        };
        let input = |port: &Port| {
            let mut access = setter(&port.variable)?;
            port.signals
                .iter()
                .for_each(|(_, element)| access.write(*element, 0.0));
            Ok::<_, FmuError>((port.clone(), access))
        };
        let output = |port: &Port| {
            let watches = port.signals.iter().map(|_| HoldWatch::new(0.0)).collect();
            Ok::<_, FmuError>((
                port.clone(),
                library.access("Get", &port.variable)?,
                watches,
            ))
        };
        let mut plant = Self {
            inputs: ports.inputs.iter().map(input).collect::<Result<_, _>>()?,
            outputs: ports.outputs.iter().map(output).collect::<Result<_, _>>()?,
            instance: Instance::new(
                library.clone(),
                &package.description.token,
                &package.resources(),
            )
            .map_err(failed("making an instance"))?,
            _lease: lease,
            start,
            sample_period,
            sample: 0,
            stated_step: (package.description.internal_step)
                .filter(|it| *it > 1.001 * sample_period),
            sensed: None,
            is_accelerometer: false,
            cutting: false,
            feed: None,
            angle: None,
            failure,
        };
        for parameter in &ports.parameters {
            (plant.instance.exchange(&mut setter(parameter)?))
                .map_err(failed("setting a parameter"))?;
        }
        // An input's own start value must not push the structure before the run.
        for (port, access) in &mut plant.inputs {
            if port
                .signals
                .iter()
                .any(|signal| port.variable.start[signal.1] != 0.0)
            {
                plant
                    .instance
                    .exchange(access)
                    .map_err(failed("setting an input"))?;
            }
        }
        plant
            .instance
            .initialise(start)
            .map_err(failed("initialising"))?;
        plant.read(&Actuation::default())?;
        Ok(plant)
    }

    fn time(&self) -> f64 {
        self.start + self.sample as f64 * self.sample_period
    }

    fn step(&mut self, actuation: &Actuation) -> Result<(), FmuError> {
        let time = self.time();
        let failed = |action| {
            move |reason| FmuError::Failed {
                action,
                time,
                reason,
            }
        };
        for (port, access) in &mut self.inputs {
            for &(signal, element) in &port.signals {
                access.write(
                    element,
                    match signal {
                        Signal::Force(axis) => actuation.force[axis],
                        Signal::Current(axis, coil) => actuation.current[axis as usize][coil],
                        Signal::Cutting => self.cutting.into(),
                        _ => 0.0,
                    },
                );
            }
            self.instance
                .exchange(access)
                .map_err(failed("setting an input"))?;
        }
        self.instance
            .step(time, self.sample_period)
            .map_err(failed("a step"))?;
        self.sample += 1;
        self.read(actuation)
    }

    /// Takes the outputs that `actuation` has led to.
    fn read(&mut self, actuation: &Actuation) -> Result<(), FmuError> {
        let time = self.time();
        let failed = |action, reason| FmuError::Failed {
            action,
            time,
            reason,
        };
        let (mut position, mut force) = (Vec3::ZERO, 0.0);
        for (port, access, watches) in &mut self.outputs {
            self.instance
                .exchange(access)
                .map_err(|error| failed("reading an output", error))?;
            for (&(signal, element), watch) in port.signals.iter().zip(watches) {
                let (value, name) = (access.read(element), &port.variable.name);
                if !value.is_finite() {
                    let reason =
                        format!("its output {name:?} is {value}, so its solver may have diverged");
                    return Err(failed("a step", reason));
                }
                match signal {
                    Signal::ForceSensor => force = value,
                    Signal::FeedPosition => self.feed.get_or_insert([value; 2])[1] = value,
                    Signal::SpindleAngle => self.angle = Some(value),
                    Signal::Acceleration(_) => self.is_accelerometer = true,
                    _ => {}
                }
                let (Signal::Position(axis) | Signal::Acceleration(axis)) = signal else {
                    continue;
                };
                position[axis] = value;
                let [positive, negative] = actuation.current[axis as usize];
                if let Some(samples) =
                    watch.take(value, actuation.force[axis] + positive - negative)
                {
                    return Err(FmuError::Held {
                        what: format!("the output {name:?}"),
                        held: samples * self.sample_period,
                        sample_period: self.sample_period,
                    });
                }
            }
        }
        self.sensed = Some((position, force));
        Ok(())
    }
}

impl ExternalPlant for FmuPlant {
    fn set_cutting(&mut self, cutting: bool) {
        self.cutting = cutting;
    }

    fn displacement(&self) -> Option<Vec3> {
        self.sensed
            .filter(|_| !self.is_accelerometer)
            .map(|(position, _)| position)
    }

    fn feed_travel(&self) -> Option<f64> {
        self.feed.map(|[first, latest]| latest - first)
    }

    fn spindle_angle(&self) -> Option<f64> {
        self.angle
    }

    fn sense(&self) -> Option<(Vec3, f64)> {
        self.sensed
    }

    fn advance(&mut self, actuation: &Actuation) {
        if self.sensed.is_some()
            && let Err(error) = self.step(actuation)
        {
            self.sensed = None;
            self.failure.keep(error);
        }
    }
}

/// Names a hold that was too long for the run to show its rhythm.
impl Drop for FmuPlant {
    fn drop(&mut self) {
        let length = self.time() - self.start;
        for (port, _, watches) in &self.outputs {
            let driven = watches.iter().filter(|watch| watch.changes.1 >= 100);
            // The first reading counts as a change.
            let Some(changes) = driven.map(|it| it.changes.0).max() else {
                continue;
            };
            let name = &port.variable.name;
            match self.stated_step {
                Some(held) if changes as f64 <= length / held + 2.0 => {
                    self.failure.keep(FmuError::Held {
                        what: format!("the output {name:?}"),
                        held,
                        sample_period: self.sample_period,
                    })
                }
                _ if changes <= 1 => self.failure.keep(FmuError::Still(name.clone())),
                _ => {}
            }
        }
    }
}
