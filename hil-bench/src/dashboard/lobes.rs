//! Lobes for the settings in force, computed on one thread of their own when a client asks.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use controller::settings::Specification;
use lab::error::{Error, Result};
use lab::prediction::{Lobes, Prediction};
use serde::Serialize;
use sim_core::cutting::Cut;
use sim_core::stability::{Options, Supported, System};
use units::Speed;

/// The speeds in a curve.
const SPEEDS: usize = 240;
/// How many curves are kept.
const KEPT: usize = 8;
/// One that is not done is abandoned sooner, so that the newest does not wait behind it.
const AWAITED: usize = 3;

pub struct LobeCache {
    pool: rayon::ThreadPool,
    /// The cut to draw while none is enabled.
    described: Option<Cut>,
    /// The range of a sweep, in rad/s.
    speeds: Option<(f64, f64)>,
    /// The one asked for last is at the back.
    curves: Mutex<VecDeque<Arc<Curve>>>,
}

struct Curve {
    system: System,
    /// With no speed and no depth, on which lobes do not depend.
    cut: Cut,
    speeds: (f64, f64),
    abandoned: AtomicBool,
    lobes: OnceLock<Lobes>,
}

#[derive(Debug, Default, Serialize)]
pub struct LobeChart {
    /// Whether a curve is still being computed.
    pending: bool,
    speed_rpm: Option<f64>,
    depth_m: Option<f64>,
    /// The support's law, if it acts.
    law: Option<&'static str>,
    /// Its gain, if that is the P law.
    gain: Option<f64>,
    lobes: Option<Lobes>,
    without_support: Option<Lobes>,
}

impl LobeCache {
    pub fn new(described: Option<Cut>, speeds: Option<(f64, f64)>) -> Result<Self> {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(1)
            .thread_name(|_| "lobes".into())
            // Without a handler, a panic in the solver would abort the program mid-cut.
            .panic_handler(|_| tracing::warn!("the dashboard's lobes could not be computed"))
            .build()
            .map_err(|error| Error::input(format!("the dashboard could not start: {error}")))?;
        Ok(Self {
            pool,
            described,
            speeds,
            curves: Mutex::default(),
        })
    }

    /// The chart for the model in `specification`, as far as it is ready. This does not wait.
    pub fn chart(&self, specification: &Specification) -> LobeChart {
        let settings = &specification.settings;
        let Some(cut) = settings.cut.or(self.described) else {
            return LobeChart::default();
        };
        let alone = System::from(Supported::alone(
            specification.structure_at(sim_core::structure::Place::Cut),
        ));
        // These settings have been compiled, so their law exists.
        let system = specification.system().unwrap_or(alone);
        let gain = system.active_support().map(|support| support.gain);
        let without_support = self.curve(alone, cut);
        let lobes = gain.map(|_| self.curve(system, cut));
        let (lobes, without_support) = match lobes {
            Some(lobes) => (lobes, Some(without_support)),
            None => (without_support, None),
        };
        LobeChart {
            pending: lobes.is_none() || without_support.as_ref().is_some_and(Option::is_none),
            speed_rpm: Some(Speed(cut.speed).rpm()),
            depth_m: settings.cut.map(|cut| cut.depth),
            law: gain.map(|_| specification.law().name()),
            gain: gain.filter(|_| system.law.is_none()),
            lobes,
            without_support: without_support.flatten(),
        }
    }

    /// From half to one and a half times the first speed; it moves only when the cut leaves it.
    fn range(&self, speed: f64) -> (f64, f64) {
        let first = self.described.map_or(speed, |cut| cut.speed);
        let (low, high) = self
            .speeds
            .map_or((0.5 * first, 1.5 * first), |(low, high)| {
                (0.95 * low.min(high), 1.05 * low.max(high))
            });
        if self.speeds.is_some() || (low..=high).contains(&speed) {
            return (low, high);
        }
        let scale = (speed / first).log2().round().exp2();
        (scale * low, scale * high)
    }

    fn curve(&self, mut system: System, cut: Cut) -> Option<Lobes> {
        let speeds = self.range(cut.speed);
        let cut = Cut {
            speed: 0.0,
            depth: 0.0,
            ..cut
        };
        system
            .supported
            .support
            .iter_mut()
            .for_each(|it| it.force = 0.0);
        let mut curves = self.curves.lock().unwrap_or_else(PoisonError::into_inner);
        let place = (curves.iter())
            .position(|it| it.system == system && it.cut == cut && it.speeds == speeds);
        let curve = place
            .and_then(|place| curves.remove(place))
            .unwrap_or_else(|| {
                let curve = Arc::new(Curve {
                    system,
                    cut,
                    speeds,
                    abandoned: AtomicBool::new(false),
                    lobes: OnceLock::new(),
                });
                let job = curve.clone();
                self.pool.spawn(move || job.compute());
                curve
            });
        curves.push_back(curve.clone());
        let mut age = curves.len();
        curves.retain(|curve| {
            age -= 1;
            let kept = age < AWAITED || (age < KEPT && curve.lobes.get().is_some());
            curve.abandoned.store(!kept, Ordering::Relaxed);
            kept
        });
        curve.lobes.get().cloned()
    }
}

impl Curve {
    fn compute(&self) {
        let (low, high) = self.speeds;
        let speeds: Vec<f64> = (0..SPEEDS)
            .map(|step| low + (high - low) * step as f64 / (SPEEDS - 1) as f64)
            .collect();
        let prediction = Prediction {
            system: self.system,
            cut: self.cut,
            // About a pixel at most. A law with many states would be slow at the finer one.
            options: Options {
                tolerance: self.system.law.map_or(1e-3, |_| 1e-2),
                ..Options::default()
            },
        };
        let wanted = || !self.abandoned.load(Ordering::Relaxed);
        let _ = self.lobes.set(prediction.lobes_watched(&speeds, &wanted));
    }
}
