//! The motion that its own cutting force sustains, by Newton's method.

use super::edges::Edges;
use super::orbit::{Orbit, Response, Stencil};
use crate::Vec3;

/// The motion is found when it misses the answer to its own force by this share of its size.
const ACCURACY: f64 = 2e-5;
const MAX_STEPS: usize = 16;
/// So many steps that gain next to nothing end the search.
const MAX_SETBACKS: u32 = 3;
/// Each step is solved to this share of its residual, with at most so many directions.
const STEP_ACCURACY: f64 = 3e-3;
const MAX_DIRECTIONS: usize = 150;
/// If the steps fail, the cut comes to feel the vibration in so many stages.
const STAGES: u32 = 8;

/// How the force in one cell depends on the motion.
struct Link {
    cell: usize,
    tooth: usize,
    /// The surface that it cuts; without one, this is process damping.
    surface: Option<usize>,
    /// The force for a unit displacement along each axis.
    columns: [Vec3; 3],
}

/// The force of a motion, and its derivative.
pub(super) struct Load {
    /// The mean over each cell, in N.
    pub forces: Vec<Vec3>,
    links: Vec<Link>,
}

/// A cut at one depth on a structure.
pub(super) struct Balance<'a> {
    pub edges: &'a Edges,
    pub response: &'a Response,
    pub depth: f64,
    /// Whether to give up.
    pub interrupted: &'a dyn Fn() -> bool,
}

impl Balance<'_> {
    /// The steady motion and its load, or `None` if none is found. There can be several. The one
    /// that a cut reaches `gradually` takes longer to find.
    pub fn solve(&self, gradually: bool) -> Option<(Orbit, Load)> {
        let rest = Orbit {
            points: vec![Vec3::ZERO; self.response.cells()],
            cell: self.edges.pattern / self.response.cells() as f64,
        };
        // Equal teeth meet the same surface however the structure moves.
        if self.edges.teeth.len() == 1 && self.edges.damping == 0.0 {
            let load = self.load(None, rest.cell);
            let points = self.response.displacement(&load.forces);
            return Some((Orbit { points, ..rest }, load));
        }
        let at_once = (!gradually).then(|| self.settle(rest.clone(), 1.0));
        at_once.flatten().or_else(|| {
            let mut stages = (1..=STAGES).map(|stage| f64::from(stage) / f64::from(STAGES));
            let first = self.settle(rest, stages.next()?)?;
            stages.try_fold(first, |(orbit, _), share| self.settle(orbit, share))
        })
    }

    /// From `orbit` to the motion of which the cut feels a `share`.
    fn settle(&self, mut orbit: Orbit, share: f64) -> Option<(Orbit, Load)> {
        let misfit = |orbit: &Orbit| {
            let load = self.load(Some(orbit), orbit.cell);
            let mut residual = self.response.displacement(&load.forces);
            let size = share * dot(&residual, &residual).sqrt();
            residual
                .iter_mut()
                .zip(&orbit.points)
                .for_each(|(it, point)| *it = *it * share - *point);
            (dot(&residual, &residual).sqrt(), size, residual, load)
        };
        let (mut now, mut setbacks) = (misfit(&orbit), 0);
        for _ in 0..MAX_STEPS {
            let (error, size, residual, load) = now;
            if error <= ACCURACY * size {
                return Some((orbit, load));
            }
            let step = self.step(&load.links, residual, share, orbit.cell)?;
            // Where the contact changes much, a whole step can overshoot.
            let attempt = |length: &f64| {
                let mut next = orbit.clone();
                add(&mut next.points, *length, &step);
                let then = misfit(&next);
                (then.0 < error || *length < 0.1).then_some((next, then))
            };
            (orbit, now) = [1.0, 0.4, 0.09].iter().find_map(attempt)?;
            setbacks += u32::from(now.0 > 0.9 * error);
            if setbacks == MAX_SETBACKS {
                break;
            }
        }
        // A slope that is infinite where the chip vanishes lets the steps only circle the answer.
        (now.0 <= 100.0 * ACCURACY * now.1).then_some((orbit, now.3))
    }

    fn load(&self, orbit: Option<&Orbit>, cell: f64) -> Load {
        let cells = self.response.cells();
        let (mut forces, mut links) = (vec![Vec3::ZERO; cells], Vec::<Link>::new());
        let (scale, straight) = (self.depth / cell, f64::from(self.edges.is_straight(cell)));
        let spans = (0..cells).map(|index| index as f64 * cell);
        self.edges
            .each_stretch(orbit, (spans, cell), |index, stretch| {
                self.edges.each_piece(stretch, |piece| {
                    // Where a straight edge enters or leaves, the nearer neighbour takes a part, so
                    // that the force comes at the right time.
                    let late = straight * (piece.spindle / cell - index as f64 - 0.5);
                    let neighbour = (if late > 0.0 {
                        index + 1
                    } else {
                        index + cells - 1
                    }) & (cells - 1);
                    forces[index] += piece.force * (scale * (1.0 - late.abs()));
                    forces[neighbour] += piece.force * (scale * late.abs());
                    let mut link = |surface: Option<usize>, push: Vec3| {
                        let Vec3([x, y, z]) = piece.feel * scale;
                        let columns = [push * x, push * y, push * z];
                        let mut in_cell =
                            links.iter_mut().rev().take_while(|link| link.cell == index);
                        match in_cell.find(|it| it.tooth == piece.tooth && it.surface == surface) {
                            Some(link) => add(&mut link.columns, 1.0, &columns),
                            None => links.push(Link {
                                cell: index,
                                tooth: piece.tooth,
                                surface,
                                columns,
                            }),
                        }
                    };
                    if orbit.is_some() {
                        link(Some(piece.surface), piece.slope);
                        if self.edges.damping > 0.0 {
                            link(None, piece.drag);
                        }
                    }
                });
            });
        Load { forces, links }
    }

    /// The change of the motion that makes up for `residual` and for its own force, by GMRES.
    fn step(
        &self,
        links: &[Link],
        residual: Vec<Vec3>,
        share: f64,
        cell: f64,
    ) -> Option<Vec<Vec3>> {
        let stencil = |link: &Link| match link.surface {
            Some(it) => Stencil::value(-self.edges.teeth[link.tooth].surfaces[it].delay / cell),
            None => Stencil::rate(cell),
        };
        let stencils: Vec<Stencil> = links.iter().map(stencil).collect();
        let apply = |motion: &[Vec3]| {
            let mut forces = vec![Vec3::ZERO; motion.len()];
            for (link, stencil) in links.iter().zip(&stencils) {
                let read = stencil.apply(motion, link.cell);
                let Vec3([x, y, z]) = link.surface.map_or(read, |_| motion[link.cell] - read);
                let [along_x, along_y, along_z] = link.columns;
                forces[link.cell] += along_x * x + along_y * y + along_z * z;
            }
            let mut left = motion.to_vec();
            add(&mut left, -share, &self.response.displacement(&forces));
            left
        };

        let size = dot(&residual, &residual).sqrt();
        let mut basis = vec![
            residual
                .iter()
                .map(|it| *it * size.recip())
                .collect::<Vec<_>>(),
        ];
        // The triangle of the least-squares problem by columns, its rotations and its right side.
        let (mut triangle, mut rotations, mut right) = (Vec::new(), Vec::new(), vec![size]);
        while right[triangle.len()].abs() > STEP_ACCURACY * size && triangle.len() < MAX_DIRECTIONS
        {
            let (last, mut next) = (triangle.len(), apply(basis.last()?));
            let overlap = |earlier: &Vec<Vec3>| {
                let overlap = dot(earlier, &next);
                add(&mut next, -overlap, earlier);
                overlap
            };
            let mut column: Vec<f64> = basis.iter().map(overlap).collect();
            let left = dot(&next, &next).sqrt();
            for (row, (sin, cos)) in rotations.iter().enumerate() {
                let (upper, lower) = (column[row], column[row + 1]);
                (column[row], column[row + 1]) =
                    (cos * upper + sin * lower, cos * lower - sin * upper);
            }
            let length = column[last].hypot(left);
            if !length.is_normal() || (self.interrupted)() {
                return None;
            }
            let (sin, cos) = (left / length, column[last] / length);
            column[last] = length;
            right.push(-sin * right[last]);
            right[last] *= cos;
            rotations.push((sin, cos));
            triangle.push(column);
            basis.push(next.iter().map(|it| *it * left.recip()).collect());
        }
        let mut step = vec![Vec3::ZERO; residual.len()];
        for (index, column) in triangle.iter().enumerate().rev() {
            let weight = right[index] / column[index];
            right
                .iter_mut()
                .zip(column)
                .for_each(|(it, entry)| *it -= weight * entry);
            add(&mut step, weight, &basis[index]);
        }
        Some(step)
    }
}

fn dot(a: &[Vec3], b: &[Vec3]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a.dot(*b)).sum()
}

fn add(sum: &mut [Vec3], factor: f64, other: &[Vec3]) {
    for (sum, other) in sum.iter_mut().zip(other) {
        *sum += *other * factor;
    }
}
