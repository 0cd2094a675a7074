//! The steady cut: the motion that repeats with the teeth, and what it leaves on the wall.
//!
//! Equal teeth all meet the same surface, so their chip is the nominal one however the structure
//! moves. With unequal pitch or runout the vibration differs from tooth to tooth. A tooth can then
//! miss the work for a part of its pass, and the next cuts a surface that an earlier one left. The
//! stability of that motion is what decides chatter.

mod edges;
mod newton;
mod orbit;

use std::f64::consts::{PI, TAU};

pub(super) use edges::can_lift;
use edges::{Edges, Piece};
use newton::{Balance, Load};
use orbit::{Orbit, Response};

use super::{Refusal, System};
use crate::Vec3;
use crate::cutting::{Cut, MillingDirection, Process};

/// The cells in a wave of the fastest mode, in a tooth's pass and in a turn, at least.
const CELLS_PER_WAVE: f64 = 12.0;
const CELLS_PER_PASS: f64 = 16.0;
const CELLS_PER_TURN: f64 = 128.0;
const MAX_CELLS: usize = 1 << 16;

/// The forced vibration of a cut that does not chatter.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SteadyMotion {
    /// From the least to the greatest displacement along each axis, in m.
    pub vibration: Vec3,
    /// The largest resultant cutting force, in N.
    pub peak_force: f64,
    /// The least and the greatest error over the height of the wall, in m. It is positive where
    /// material is left. A cutter that is centred on narrower work leaves no wall.
    pub wall: Option<[f64; 2]>,
}

impl SteadyMotion {
    /// The error of the wall where it is largest in size, in m.
    pub fn form_error(&self) -> Option<f64> {
        (self.wall).map(|[least, greatest]| if -least > greatest { least } else { greatest })
    }
}

/// By how much the cut's linear force differs, at one instant, from that of teeth which all cut
/// their nominal chip.
#[derive(Debug, Clone, Copy)]
pub(super) struct Lift {
    /// The spindle's angle, within a pattern of teeth.
    pub spindle: f64,
    pub tooth: usize,
    /// The force depends on the displacement since this many teeth and one more. Without a number
    /// it depends on the displacement per radian.
    pub surface: Option<usize>,
    /// It is `push` times `feel` dotted with that, per metre of depth and times the spindle's angle.
    pub push: Vec3,
    pub feel: Vec3,
}

/// Finds the steady motion of one cut at one speed, at any depth.
#[derive(Debug, Clone)]
pub(super) struct Steady {
    system: Box<System>,
    cut: Cut,
    response: Option<Response>,
    /// The last depth whose contact was traced, and its lifts in the order of the spindle's angle.
    traced: (f64, Vec<Lift>),
    /// The last depth at which the first motion that was found was not the one that a cut reaches.
    gradual_depth: f64,
}

impl Steady {
    pub fn new(system: &System, cut: &Cut) -> Self {
        Self {
            system: Box::new(*system),
            cut: *cut,
            response: None,
            traced: (f64::NAN, Vec::new()),
            gradual_depth: f64::NAN,
        }
    }

    pub fn system(&self) -> &System {
        &self.system
    }

    /// How the steady motion at a positive `depth` changes the cut's linear force.
    pub fn lifts(
        &mut self,
        depth: f64,
        interrupted: &dyn Fn() -> bool,
    ) -> Result<&[Lift], Refusal> {
        if can_lift(&self.cut) && self.traced.0 != depth {
            let (edges, orbit, _) = self.solve(depth, interrupted)?;
            self.traced = (depth, trace(&edges, &orbit));
        }
        Ok(&self.traced.1)
    }

    /// Asks for the motion at `depth` that a cut reaches gradually. Returns whether that may be
    /// another than the one so far.
    pub fn approach_gradually(&mut self, depth: f64) -> bool {
        let new = can_lift(&self.cut) && std::mem::replace(&mut self.gradual_depth, depth) != depth;
        if new {
            self.traced.0 = f64::NAN;
        }
        new
    }

    /// The steady motion at a positive `depth`.
    pub fn motion(
        &mut self,
        depth: f64,
        interrupted: &dyn Fn() -> bool,
    ) -> Result<SteadyMotion, Refusal> {
        let (edges, orbit, load) = self.solve(depth, interrupted)?;
        let extreme = |axis: usize, sign: f64| {
            let height = |cell: &usize| sign * orbit.points[*cell].0[axis];
            let top = (0..orbit.points.len()).max_by(|a, b| height(a).total_cmp(&height(b)));
            let near = (-4..=4).map(|it| top.unwrap_or(0) as f64 + 0.5 + f64::from(it) / 8.0);
            let heights = near.map(|cells| sign * orbit.at(cells * orbit.cell).0[axis]);
            heights.fold(f64::NEG_INFINITY, f64::max)
        };
        // A steady force leaves only rounding.
        let swing = |axis: usize| {
            let (top, bottom) = (extreme(axis, 1.0), -extreme(axis, -1.0));
            if top - bottom > 1e-9 * top.abs() {
                top - bottom
            } else {
                0.0
            }
        };
        let preload = self.system.preload_deflection();
        Ok(SteadyMotion {
            vibration: Vec3([0, 1, 2].map(swing)),
            peak_force: peak_force(&edges, &orbit, &load, depth),
            wall: wall(
                &self.cut,
                &edges,
                |spindle| orbit.at(spindle) + preload,
                orbit.cell,
            ),
        })
    }

    fn solve(
        &mut self,
        depth: f64,
        interrupted: &dyn Fn() -> bool,
    ) -> Result<(Edges, Orbit, Load), Refusal> {
        let edges = Edges::new(&self.cut, depth, self.system.process_damping);
        if self.response.is_none() {
            let (period, tooth_period) = (edges.pattern / self.cut.speed, self.cut.tooth_period());
            let waves = self.system.supported.structure.frequency_range().1 * period;
            if CELLS_PER_WAVE * waves > MAX_CELLS as f64 {
                return Err(Refusal::TooLarge {
                    waves,
                    samples: 0.0,
                });
            }
            let for_pass = (CELLS_PER_PASS * edges.pattern / edges.arc).min(4096.0);
            let cells = (CELLS_PER_WAVE * waves)
                .max(for_pass)
                .max(CELLS_PER_TURN * edges.pattern / TAU);
            let cells = (cells as usize).max(32).next_power_of_two();
            self.response = Response::new(&self.system, cells, period, tooth_period);
        }
        let solved = self.response.as_ref().and_then(|response| {
            let edges = &edges;
            Balance {
                edges,
                response,
                depth,
                interrupted,
            }
            .solve(self.gradual_depth == depth)
        });
        match solved {
            Some((orbit, load)) => Ok((edges, orbit, load)),
            None if interrupted() => Err(Refusal::Interrupted),
            None => Err(Refusal::NoSteadyCut { depth }),
        }
    }
}

fn trace(edges: &Edges, orbit: &Orbit) -> Vec<Lift> {
    // A helical edge is taken twice in each cell as it is.
    let cells = orbit.points.len() * if edges.is_straight(orbit.cell) { 2 } else { 1 };
    let width = edges.pattern / cells as f64;
    let spans = (0..cells).map(|index| index as f64 * width);
    let mut lifts = Vec::new();
    edges.each_stretch(Some(orbit), (spans, width), |_, stretch| {
        if edges.each_piece(stretch, |_| ()) && !edges.is_curved() {
            return;
        }
        let mut add = |piece: Piece, sign: f64| {
            let lift = |surface: Option<usize>, push: Vec3| Lift {
                spindle: piece.spindle,
                tooth: piece.tooth,
                surface,
                push: push * sign,
                feel: piece.feel,
            };
            lifts.push(lift(Some(piece.surface), piece.slope));
            lifts.extend((edges.damping > 0.0).then(|| lift(None, piece.drag)));
        };
        edges.each_piece(stretch, |piece| add(piece, 1.0));
        add(edges.nominal_piece(stretch), -1.0);
    });
    lifts.sort_by(|a, b| a.spindle.total_cmp(&b.spindle));
    lifts
}

/// The largest resultant force: in a cell, or just as an edge enters or leaves.
fn peak_force(edges: &Edges, orbit: &Orbit, load: &Load, depth: f64) -> f64 {
    const INSTANT: f64 = 1e-7;
    let corners = [0.0, edges.arc, edges.lag, edges.arc + edges.lag];
    let instants = edges.teeth.iter().flat_map(|tooth| {
        let sides =
            move |corner: f64| [-2.0 * INSTANT, INSTANT].map(|side| tooth.offset + corner + side);
        corners.into_iter().flat_map(sides)
    });
    let mut forces = vec![Vec3::ZERO; 8 * edges.teeth.len()];
    edges.each_stretch(Some(orbit), (instants, INSTANT), |index, stretch| {
        edges.each_piece(stretch, |piece| {
            forces[index] += piece.force * (depth / INSTANT)
        });
    });
    // A cell beside a jump has been given some of its neighbour's force, so it can overshoot.
    let cells = load.forces.len();
    let is_smooth = |cell: &usize| {
        let near = |angle: f64| {
            let apart = (angle / orbit.cell - *cell as f64 - 0.5).rem_euclid(cells as f64);
            apart.min(cells as f64 - apart) < 2.0
        };
        !edges
            .teeth
            .iter()
            .any(|tooth| corners.iter().any(|corner| near(tooth.offset + corner)))
    };
    let mut peak = forces.iter().fold(0.0, |peak, it| it.dot(*it).max(peak));
    for (cell, force) in load.forces.iter().enumerate() {
        if force.dot(*force) > peak && is_smooth(&cell) {
            peak = force.dot(*force);
        }
    }
    peak.sqrt()
}

/// The range of the wall's error, for a displacement `at` each spindle angle that is resolved by
/// steps of `cell`.
fn wall(cut: &Cut, edges: &Edges, at: impl Fn(f64) -> Vec3, cell: f64) -> Option<[f64; 2]> {
    let angle = match &cut.process {
        // The surface of an interrupted cut is left all through the pass.
        Process::Interrupted(_) => edges.arc / 2.0,
        Process::Milling(it) => match it.direction {
            MillingDirection::Up => 0.0,
            MillingDirection::Centred if it.radial_immersion < 1.0 => return None,
            MillingDirection::Down | MillingDirection::Centred => PI,
        },
    };
    let (outward, lag) = (edges.feel((0.0, angle.cos())), edges.lag.min(edges.pattern));
    let heights = (4.0 * lag / cell).ceil();
    let error = |height: usize| {
        let late = angle - edges.entry + lag * height as f64 / heights.max(1.0);
        let teeth = edges.teeth.iter().enumerate();
        let reaches =
            teeth.map(|(index, it)| outward.dot(at(it.offset + late)) + cut.runout(index));
        // The tooth that reaches furthest leaves the wall.
        0.0 - reaches.fold(f64::NEG_INFINITY, f64::max)
    };
    let errors = (0..=heights as usize).map(error);
    let widen = |[least, greatest]: [f64; 2], it: f64| [least.min(it), greatest.max(it)];
    Some(errors.fold([f64::INFINITY, f64::NEG_INFINITY], widen))
}
