//! Walks a robot along the part, and measures at each place.

use controller::io::FEED_DRIVE;
use controller::{Command, RobotPhase};
use sim_core::face_milling::{ModeTable, TabulatedMode};
use sim_core::structure::Mode;
use units::{Length, Range};

use super::bands::Bands;
use super::excite::{self, Measured};
use super::rewrite;
use crate::config::Setup;
use crate::error::{Error, Result, require};
use crate::experiment::operator::{Operator, StepResult};
use crate::session::RigOptions;

/// The fewest places of a walk along a written path, and the most of any.
const FEWEST: usize = 9;
const MOST: usize = 200;
/// Places that are nearer than this are one, in m.
const SAME_PLACE: f64 = 1e-6;

/// Where to measure, in m along the part.
pub(super) struct Walk {
    /// In rising order. They include the next two.
    positions: Vec<f64>,
    /// Where the robot stands at first.
    pub start: f64,
    /// Where the sensor stands, unless it travels with the robot.
    pub sensor: Option<f64>,
}

/// What a walk has measured so far.
#[derive(Default)]
pub(super) struct Walked {
    /// Each place with its position in m.
    pub places: Vec<(f64, Measured)>,
    /// How far the robot is from where it began, in m.
    pub away: f64,
    pub rig_time: f64,
}

impl Walk {
    /// The walk at the `asked` positions or along the path of `setup`, if there are either. The
    /// set-up that comes with it has a path, on which the tool travels.
    pub fn plan(
        setup: &Setup,
        asked: Option<Range<Length>>,
        rig: &RigOptions,
    ) -> Result<Option<(Self, Setup)>> {
        let (model, document) = (setup.model(), setup.document());
        let (mut positions, key) = match (asked, model.part.path()) {
            (Some(asked), _) => (asked.si(), "plant"),
            (None, Some(path)) => (subdivided(path.positions()), "plant.path"),
            (None, None) => return Ok(None),
        };
        let hammer = "or write the path from hammer hits with `hil-bench modes --positions`";
        let settings = rewrite::without_feedback(setup)?.runnable()?.settings;
        let Some(robot) = settings.robot else {
            return Err(document.error(key, format!("an actuator at one place cannot identify modes along a path; add a [robot] that can walk along it, {hammer}")));
        };
        let [support, sensor] = model.part.standing();
        if support.is_some() {
            return Err(document.error("support.position", format!("a support that stands at one place cannot identify modes along a path; remove this key while you calibrate, {hammer}")));
        }
        if rig.is_simulated() && setup.has_fmu() {
            return Err(document.error("simulation.fmu", format!("an FMU is not told where the robot is; describe the part in [simulation.path], {hammer}")));
        }
        require(
            (2..=MOST).contains(&positions.len()),
            format!(
                "a walk has from 2 to {MOST} places; give them as in --positions \"0:400 mm:9\""
            ),
        )?;
        positions
            .iter_mut()
            .for_each(|at| *at = (*at * 1e9).round() / 1e9);
        let ends = [positions[0], positions[positions.len() - 1]];
        let start = if model.part.path().is_some() {
            model.position
        } else {
            ends[0]
        };
        for place in [Some(start), sensor].into_iter().flatten() {
            positions.retain(|at| {
                (at - place).abs() > SAME_PLACE || Some(*at) == sensor || *at == start
            });
            positions.push(place);
        }
        positions.sort_by(f64::total_cmp);
        positions.dedup();
        let farthest = positions
            .iter()
            .map(|at| (at - start).abs())
            .fold(0.0, f64::max);
        if farthest > robot.feed_travel {
            return Err(document.error("robot.feed_travel", format!(
                "is {}, and the walk leads {} from where the robot stands; raise it if the axis has the room, or shorten --positions",
                Length(robot.feed_travel),
                Length(farthest)
            )));
        }

        let mut document = document.clone();
        rewrite::pin_simulated_modes(&mut document)?;
        if model.part.path().is_none() {
            let flat = |mode: &Mode| TabulatedMode {
                frequency: mode.frequency(),
                damping_ratio: mode.damping_ratio().clamp(1e-3, 0.99),
                shapes: vec![mode.shape * mode.mass.sqrt().recip(); 2],
            };
            let table = ModeTable::new(
                ends.to_vec(),
                model.structure.modes.iter().map(flat).collect(),
                false,
            );
            rewrite::set_path(&mut document, &table.map_err(Error::input)?, start)?;
        }
        document
            .set("plant.travel", true.into())
            .map_err(Error::input)?;
        Ok(Some((
            Self {
                positions,
                start,
                sensor,
            },
            Setup::new(document)?,
        )))
    }

    /// Measures at each place into `walked`, and brings the robot back.
    pub fn follow(
        &self,
        operator: &mut Operator<'_, '_>,
        bands: &Bands,
        averages: u32,
        walked: &mut Walked,
    ) -> StepResult<()> {
        let feed_axis = |operator: &Operator<'_, '_>| {
            operator.session.last_record().status.drives[FEED_DRIVE].position
        };
        let mut order = self.positions.clone();
        // Whatever is measured before an interruption needs these two.
        order.sort_by_key(|at| (*at != self.start, Some(*at) != self.sensor));
        let mut home = None;
        let mut visit_all = || {
            for (index, &position) in order.iter().enumerate() {
                if index > 0 {
                    go(operator, position - self.start)?;
                }
                // The fit pools all places, unless the sensor stands at one.
                let averages = if self.sensor == Some(position) {
                    averages
                } else {
                    averages.div_ceil(2).max(2)
                };
                let title = format!("Place {} of {}", index + 1, order.len());
                let neighbour = walked.places.last().map(|(_, measured)| measured);
                walked.places.push((
                    position,
                    excite::measure(operator, bands, averages, neighbour, &title)?,
                ));
                home = home.or(Some(feed_axis(operator)));
            }
            go(operator, 0.0)
        };
        let result = visit_all();
        walked.away = home.map_or(0.0, |home| feed_axis(operator) - home);
        walked.rig_time = operator.time();
        walked.places.sort_by(|a, b| a.0.total_cmp(&b.0));
        result
    }

    /// Cuts `walked` down to the stretch without a gap around the start, and says whether that is
    /// enough for a path.
    pub fn keep_whole_stretch(&self, walked: &mut Walked) -> bool {
        let is_measured = |at: &f64| walked.places.iter().any(|(position, _)| position == at);
        let mut stretches = self.positions.split(|at| !is_measured(at));
        let stretch = stretches
            .find(|stretch| stretch.contains(&self.start))
            .unwrap_or_default();
        walked
            .places
            .retain(|(position, _)| stretch.contains(position));
        stretch
            .last()
            .is_some_and(|last| stretch.len() >= 2 && *last >= self.start)
            && self.sensor.is_none_or(|sensor| stretch.contains(&sensor))
    }

    /// What was measured at `position`, or else nearest to it.
    pub fn at(walked: &Walked, position: f64) -> &Measured {
        let distance = |index: &usize| (walked.places[*index].0 - position).abs();
        let nearest = (0..walked.places.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
        &walked.places[nearest.unwrap_or(0)].1
    }

    /// A driving point's response that has all the modes. Each place of a travelling sensor is a
    /// driving point behind the same signal path, so their mean is one too, and has no nodes.
    /// Leaves all places with the same lines.
    pub fn pooled(&self, walked: &mut Walked) -> Measured {
        // Records only ever double in length, so the shortest one's lines are among the others'.
        let lines = walked
            .places
            .iter()
            .map(|(_, place)| &place.responses[0].lines);
        let grid = lines
            .min_by_key(|lines| lines.len())
            .cloned()
            .unwrap_or_default();
        for (_, place) in &mut walked.places {
            let own = &place.responses[0].lines;
            let index = |frequency: f64| {
                own.partition_point(|line| line.frequency < frequency * (1.0 - 1e-9))
                    .min(own.len() - 1)
            };
            let indices: Vec<usize> = grid.iter().map(|line| index(line.frequency)).collect();
            place.coherences[0] = indices
                .iter()
                .map(|index| place.coherences[0][*index])
                .collect();
            for response in [&mut place.responses[0], &mut place.held_back[0]] {
                response.lines = indices.iter().map(|index| response.lines[*index]).collect();
            }
        }
        let mut pooled = Self::at(walked, self.sensor.unwrap_or(self.start)).clone();
        let places: Vec<&Measured> = walked.places.iter().map(|(_, place)| place).collect();
        let count = places.len() as f64;
        for index in (0..grid.len()).filter(|_| self.sensor.is_none()) {
            for (held_back, mean) in [
                (false, &mut pooled.responses[0]),
                (true, &mut pooled.held_back[0]),
            ] {
                let lines = places.iter().map(|place| if held_back { &place.held_back } else { &place.responses }[0].lines[index]);
                mean.lines[index].value = lines.clone().map(|line| line.value / count).sum();
                mean.lines[index].noise =
                    lines.map(|line| line.noise.powi(2)).sum::<f64>().sqrt() / count;
            }
            pooled.coherences[0][index] = places
                .iter()
                .map(|place| place.coherences[0][index] / count)
                .sum();
        }
        pooled.patched_samples = places.iter().map(|place| place.patched_samples).sum();
        for place in places {
            pooled.peak_force = pooled.peak_force.max(place.peak_force);
            pooled.peak_displacement = pooled.peak_displacement.max(place.peak_displacement);
            pooled.cut_short |= place.cut_short;
        }
        pooled.rig_time = walked.rig_time;
        pooled
    }
}

/// `positions` with each interval divided evenly, so that there are enough.
fn subdivided(positions: &[f64]) -> Vec<f64> {
    let parts = (FEWEST - 1).div_ceil(positions.len() - 1);
    let inner = positions.array_windows().flat_map(|[from, to]| {
        (0..parts).map(move |part| from + (to - from) * part as f64 / parts as f64)
    });
    inner.chain(positions.last().copied()).collect()
}

/// Sends the robot to `place`, in m from where it began, and waits until it approaches there.
fn go(operator: &mut Operator<'_, '_>, place: f64) -> StepResult<()> {
    operator.order(&Command::Move(place))?;
    let mut has_left = false;
    while !has_left || operator.session.last_record().robot == Some(RobotPhase::Retracting) {
        operator.wait(20e-3, |batch| {
            has_left |= batch
                .cycles
                .iter()
                .any(|(record, _)| record.robot == Some(RobotPhase::Retracting));
        })?;
    }
    Ok(())
}
