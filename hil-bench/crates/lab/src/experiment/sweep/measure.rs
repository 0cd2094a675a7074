//! Runs the columns of a plane: on one session in real time, and on all cores in lock-step.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use controller::preflight::Scrutiny;
use rayon::prelude::*;
use sim_core::boundary::{Limit, Outcome, Search, discount_tones, first_depth, limit};
use sim_core::stability::Options;
use units::{Speed, Time};

use super::journal::{Earlier, Heading, Journal};
use super::plane::{Column, Plane, machine_key};
use super::trial::Trial;
use super::uncertainty::critical_depth;
use crate::config::{Setup, Truth};
use crate::error::{Error, Result};
use crate::experiment::operator::{Faulted, Operated, operate};
use crate::experiment::tracking::Tracker;
use crate::interrupt;
use crate::output::Progress;
use crate::session::AnyView;
use crate::session::RigOptions;

/// Columns that share a simulated rig. It is fixed, so that the noise which a trial meets does
/// not depend on the number of cores.
const COLUMNS_PER_RIG: usize = 4;

/// A sweep that is ready to run.
#[derive(Clone, Copy)]
pub struct Sweep<'a> {
    /// The set-up, with no `set` events.
    pub setup: &'a Setup,
    /// What to cover.
    pub plane: &'a Plane,
    /// The rig.
    pub rig: &'a RigOptions,
    /// What the pre-flight check asks of it.
    pub scrutiny: Scrutiny,
    /// How to solve for predictions.
    pub solver: Options,
}

/// The trials of one column.
#[derive(Debug, Clone)]
pub(super) struct Series {
    pub column: Column,
    /// In ascending level.
    pub trials: Vec<Trial>,
    /// The trials with a hard knock, likewise.
    pub knocks: Vec<Trial>,
    pub done: bool,
    /// The model's critical depth, in m.
    expected: Option<f64>,
}

impl Series {
    pub fn outcomes(&self) -> Vec<Outcome> {
        let mut outcomes: Vec<_> = self.trials.iter().map(Trial::outcome).collect();
        // In the support's plane each trial stands for itself.
        if !matches!(self.column, Column::PeriodS(_)) {
            discount_tones(&mut outcomes);
        }
        outcomes
    }

    /// Whether the cut recovers from each knock. Its modulus is that of a small vibration, and says
    /// nothing of where that ends.
    pub fn recoveries(&self) -> Vec<Outcome> {
        let recovery = |trial: &Trial| {
            let mut trial = *trial;
            trial.finding.modulus = None;
            trial.outcome()
        };
        self.knocks.iter().map(recovery).collect()
    }
}

/// What a sweep measured, whole or not.
pub struct Measured {
    pub(super) series: Vec<Series>,
    pub(super) fault: Option<Faulted>,
    pub(super) resumed: usize,
    /// What ended the sweep early, other than a fault or the user.
    pub error: Option<Error>,
}

/// Refuses what cannot be swept, before anything moves.
pub fn check(setup: &Setup, plane: &Plane, rig: &RigOptions) -> Result<()> {
    plane.check(setup)?;
    let opening = plane.opening(setup)?;
    let document = setup.document();
    if opening.runnable()?.settings.timing.disturbance == Some(0.0) {
        return Err(document.error(
            "loop.disturbance",
            "a sweep measures how a tap grows; remove this key, or make it positive",
        ));
    }
    match machine_key(&opening)? {
        Some(key) if !rig.is_simulated() => Err(document.error(
            key,
            "the loop cannot set a machine's speed and depth; sweep an emulated cut with no [spindle], or a simulated rig",
        )),
        _ => Ok(()),
    }
}

/// What the workers share.
struct Work<'a> {
    sweep: Sweep<'a>,
    first_depth: f64,
    /// Whether the simulated machine, which is set once, needs a new rig for each trial.
    rig_per_trial: bool,
    /// For how long a simulated rig that drifts has been on, in s. Each new one goes on from there.
    elapsed: Option<Mutex<f64>>,
    journal: Mutex<Journal>,
    progress: Progress,
    ended: AtomicBool,
}

impl Sweep<'_> {
    /// Runs every trial that `earlier` lacks, and adds each to a new journal at `path`.
    pub fn measure(
        self,
        path: &Path,
        heading: &Heading,
        Earlier(earlier): Earlier,
        view: Option<&mut AnyView>,
    ) -> Result<Measured> {
        interrupt::catch();
        let journal = Journal::create(path, heading, &earlier)?;
        let mut series = self.series(&earlier);
        let resumed = series.iter().map(|it| it.trials.len()).sum();
        let written = self.setup.model().described_cut.map(|cut| cut.depth);
        let simulation = self.setup.simulation();
        let spent: f64 = earlier.iter().map(|it| it.rig_time_s).sum();
        let work = Work {
            sweep: self,
            first_depth: first_depth(
                series.iter().filter_map(|it| it.expected),
                written.unwrap_or(0.0),
                self.solver.max_depth,
            ),
            rig_per_trial: machine_key(&self.plane.opening(self.setup)?)?.is_some(),
            elapsed: (simulation.drifts()).then(|| Mutex::new(simulation.elapsed + spent)),
            journal: Mutex::new(journal),
            progress: Progress::new("Sweep", series.len() as u64),
            ended: AtomicBool::new(false),
        };
        // An injected fault or a drift has its time on one rig's clock.
        let timeline = self.setup.document().get("event").is_some() || simulation.drifts();
        let single = self
            .setup
            .runnable()?
            .fmu()
            .is_some_and(|it| it.is_single());
        let endings: Vec<_> = if self.rig.is_real_time() || view.is_some() || timeline || single {
            vec![work.columns(&mut series, view)]
        } else {
            let shares = series.par_chunks_mut(COLUMNS_PER_RIG).with_max_len(1);
            shares.map(|share| work.columns(share, None)).collect()
        };
        let fault = endings.iter().flatten().flatten().next().cloned();
        let error = endings.into_iter().find_map(Result::err);
        match error {
            Some(error) if series.iter().all(|it| it.trials.is_empty()) => {
                // Nothing is lost with it, and it would only take up the name.
                let _ = std::fs::remove_file(path);
                Err(error)
            }
            error => Ok(Measured {
                series,
                fault,
                resumed,
                error,
            }),
        }
    }

    /// What is true of the rig, if it is simulated. Only the theory on the chart may use it.
    pub(super) fn truth(&self) -> Option<&Truth> {
        self.rig.is_simulated().then(|| self.setup.truth())
    }

    fn series(&self, earlier: &[Trial]) -> Vec<Series> {
        let expected = |column| critical_depth(self.setup.model(), self.solver, column);
        let series = |column: Column| {
            let mut trials: Vec<Trial> = earlier
                .iter()
                .filter(|it| it.column == column)
                .copied()
                .collect();
            trials.sort_by(|a, b| a.level.total_cmp(&b.level));
            let (knocks, trials) = trials.into_iter().partition(|trial| trial.knocked);
            Series {
                column,
                trials,
                knocks,
                done: false,
                expected: (!interrupt::requested())
                    .then(|| expected(column))
                    .flatten(),
            }
        };
        self.plane.columns().into_par_iter().map(series).collect()
    }
}

impl Work<'_> {
    /// Measures `share`, and tells the other workers if it ends early.
    fn columns(
        &self,
        share: &mut [Series],
        mut view: Option<&mut AnyView>,
    ) -> Result<Option<Faulted>> {
        let mut queue = share.iter_mut().peekable();
        let mut ending = Ok(None);
        // A model that was written by hand is the user's to change.
        let mut tracker = Tracker::new(self.sweep.setup.model().stiffness_uncertainty.is_some());
        while let Some((series, level)) = self.next(&mut queue, view.as_deref_mut()) {
            let opening = series.column.setup(self.sweep.setup, level);
            let opening = opening.and_then(|opening| match self.elapsed() {
                Some(elapsed) => opening.with("simulation.elapsed", Time(*elapsed).exact()),
                None => Ok(opening),
            });
            ending = opening.and_then(|opening| {
                self.on_one_rig(&opening, &mut queue, &mut tracker, view.as_deref_mut())
            });
            if !matches!(ending, Ok(None)) {
                self.ended.store(true, Ordering::Relaxed);
            }
        }
        ending
    }

    fn elapsed(&self) -> Option<MutexGuard<'_, f64>> {
        let elapsed = self.elapsed.as_ref()?.lock();
        Some(elapsed.unwrap_or_else(PoisonError::into_inner))
    }

    /// Brings a rig up with `opening`, and runs trials from `queue` for as long as it serves.
    fn on_one_rig(
        &self,
        opening: &Setup,
        queue: &mut Queue<'_>,
        tracker: &mut Tracker,
        view: Option<&mut AnyView>,
    ) -> Result<Option<Faulted>> {
        let mut place = String::new();
        let operated = operate(
            opening,
            self.sweep.rig,
            self.sweep.scrutiny,
            view,
            |operator| {
                while let Some((series, level)) = self.next(queue, operator.view.as_deref_mut()) {
                    let column = series.column;
                    place = column.describe(level);
                    self.progress.message(format!("({place})"));
                    let knock = self
                        .knock(series)
                        .filter(|_| self.tapped_level(series).is_none());
                    let mut specification = column
                        .setup(self.sweep.setup, level)?
                        .runnable()?
                        .specification;
                    let timing = &mut specification.settings.timing;
                    timing.disturbance = knock.map(|it| it.0).or(timing.disturbance);
                    let search = self.search(series).filter(|_| knock.is_none());
                    let near =
                        search.is_some_and(|search| search.is_near(&series.outcomes(), level));
                    let mut trial =
                        Trial::run(operator, column, level, near, &specification, tracker)?;
                    trial.knocked = knock.is_some();
                    let trials = if trial.knocked {
                        &mut series.knocks
                    } else {
                        &mut series.trials
                    };
                    trials.insert(trials.partition_point(|trial| trial.level < level), trial);
                    if let Some(mut elapsed) = self.elapsed() {
                        *elapsed += trial.rig_time_s;
                    }
                    let journal = self.journal.lock();
                    journal
                        .unwrap_or_else(PoisonError::into_inner)
                        .add(&trial)?;
                    if let (Some(view), Column::SpeedRpm(rpm)) = (&mut operator.view, column) {
                        view.mark(
                            Speed::from_rpm(rpm).si(),
                            level,
                            Some(trial.finding.verdict),
                        );
                    }
                    if self.rig_per_trial {
                        break;
                    }
                }
                Ok(())
            },
        )?;
        match operated {
            Operated::Done(()) => {}
            Operated::Stopped => self.ended.store(true, Ordering::Relaxed),
            Operated::Faulted(mut fault) => {
                fault.cause = format!("{}, at {place}", fault.cause);
                return Ok(Some(*fault));
            }
        }
        Ok(None)
    }

    /// The next trial's column and level. Columns that need no more leave the queue.
    fn next<'q>(
        &self,
        queue: &'q mut Queue<'_>,
        mut view: Option<&mut AnyView>,
    ) -> Option<(&'q mut Series, f64)> {
        while let Some(series) = queue.next_if(|it| self.level(it).is_none()) {
            series.done = true;
            self.progress.advance(1);
            if let (Some(view), Column::SpeedRpm(rpm)) = (&mut view, series.column)
                && let Limit::Found { depth, .. } = limit(&series.outcomes(), f64::INFINITY)
            {
                view.mark(Speed::from_rpm(rpm).si(), depth, None);
            }
        }
        if self.ended.load(Ordering::Relaxed) || interrupt::requested() {
            return None;
        }
        let series = queue.peek_mut()?;
        let level = self.level(series)?;
        Some((series, level))
    }

    fn level(&self, series: &Series) -> Option<f64> {
        self.tapped_level(series)
            .or_else(|| Some(self.knock(series)?.1))
    }

    /// The size of the next knock and its depth, once the critical depth is known.
    fn knock(&self, series: &Series) -> Option<(f64, f64)> {
        let Plane::Lobes(plane) = self.sweep.plane else {
            return None;
        };
        let size = plane.knock_m?;
        let Limit::Found { depth, .. } = limit(&series.outcomes(), plane.max_depth_m) else {
            return None;
        };
        // Any nearer to the boundary, and a knock takes too long to die.
        let deepest = Some((1.0 - plane.resolution.max(0.03)) * depth).filter(|it| *it > 0.0)?;
        Some((
            size,
            Search::new(deepest, deepest, plane.resolution).next(&series.recoveries())?,
        ))
    }

    fn tapped_level(&self, series: &Series) -> Option<f64> {
        let untried = |level: &f64| series.trials.iter().all(|trial| trial.level != *level);
        match self.search(series) {
            Some(search) => search.next(&series.outcomes()),
            None => self.sweep.plane.grid().iter().copied().find(untried),
        }
    }

    /// The search for a critical depth. The support's plane has only its grid.
    fn search(&self, series: &Series) -> Option<Search<'_>> {
        let Plane::Lobes(plane) = self.sweep.plane else {
            return None;
        };
        let search = Search::new(self.first_depth, plane.max_depth_m, plane.resolution);
        Some(search.through(&plane.depths_m).expecting(series.expected))
    }
}

/// The columns that one worker has yet to finish.
type Queue<'a> = std::iter::Peekable<std::slice::IterMut<'a, Series>>;

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;
    use crate::config::{Document, schema};
    use crate::prediction::{Prediction, tuner};
    use crate::session::IoKind;

    /// The dotted keys under `node` of the `schema`.
    fn keys(schema: &Value, node: &Value, key: &str) -> Vec<String> {
        if let Some(name) = node["$ref"].as_str() {
            return keys(schema, schema.pointer(&name[1..]).unwrap(), key);
        }
        let inner = node["properties"].as_object().or_else(|| {
            let name = node["anyOf"][0]["$ref"].as_str()?;
            schema.pointer(&name[1..])?["properties"].as_object()
        });
        inner.map_or(vec![key.to_owned()], |inner| {
            let each = |(name, node)| keys(schema, node, &format!("{key}.{name}"));
            inner.iter().flat_map(each).collect()
        })
    }

    #[test]
    fn no_key_of_the_simulation_reaches_the_model_or_the_theory_on_an_interface() {
        let values = "0.07;3;'30 um';'0.3 ms';'2 N';'700 Hz';'5e6 N/m';'0.7 kg';'30 N*s/m';'1e5 N/s';\
            '1 um/s';'x';{ x = 0.07 };{ y = 0.07 };[{ frequency = '90 Hz', damping_ratio = 0.01, mass = '2 kg', direction = 'y' }]";
        let along = "true;'40 Hz';['0 m', '0.5 m'];[{ frequency = '80 Hz', damping_ratio = 0.02, y = [0.4, 0.7] }]";
        // What other keys need beside them.
        let companions = [
            "support.law=damper",
            "simulation.actuator={ bandwidth = '3 kHz', full_scale = '300 N', nonlinearity = 0.01 }",
            "simulation.sensor={ bandwidth = '3 kHz', full_scale = '1 mm', nonlinearity = 0.01, hum = '1 nm' }",
            "simulation.warming.time_constant=9 s",
        ];
        let path = "simulation.path={ positions = ['0 mm', '0.4 m'], \
            mode = [{ frequency = '90 Hz', damping_ratio = 0.01, y = [0.5, 0.6] }] }";
        let open = |preset: &str, keys: &[&str]| {
            Setup::new(Document::open(preset).unwrap().overridden(keys).unwrap()).unwrap()
        };
        let bases = [
            open("robot-arm", &companions),
            open("proof-mass", &[]),
            open("robot-pass", &[path]),
        ];
        let rig = RigOptions {
            io: IoKind::Ethercat,
            ..RigOptions::default()
        };
        let plane = Plane::Support {
            periods_s: Vec::new(),
            gains: Vec::new(),
        };
        let believed = |setup: &Setup| {
            let sweep = Sweep {
                setup,
                plane: &plane,
                rig: &rig,
                scrutiny: Scrutiny::Full,
                solver: Options::default(),
            };
            let theory = Prediction::on(setup, sweep.truth(), sweep.solver).unwrap();
            let support = tuner(setup.model(), sweep.truth());
            (setup.model().clone(), theory.system, theory.cut, support)
        };
        let schema = schema().to_value();
        let all = keys(&schema, &schema["properties"]["simulation"], "simulation");
        assert!(all.len() > 100, "{all:?}");
        let fmu =
            "{ file = 'rig.fmu', inputs = { force_y = 'u' }, outputs = { position_y = 'y' } }";
        let mut unchanged = Vec::new();
        for key in &all {
            let change = |base: &Setup| match key.starts_with("simulation.fmu.") {
                true => base.with("simulation.fmu", fmu).ok(),
                false => (values.split(';').chain(along.split(';')))
                    .find_map(|value| base.with(key, value).ok()),
            };
            let Some((base, changed)) = bases.iter().find_map(|base| Some((base, change(base)?)))
            else {
                unchanged.push(key);
                continue;
            };
            let (expected, told) = (believed(base), base.runnable().unwrap().specification);
            assert!(believed(&changed) == expected, "{key}");
            let runnable = changed.runnable();
            assert!(
                runnable.is_err() || runnable.unwrap().specification == told,
                "{key}"
            );
        }
        assert!(unchanged.is_empty(), "no value was found for {unchanged:?}");
    }
}
