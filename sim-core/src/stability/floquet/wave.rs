//! The frequency of a Floquet solution.
//!
//! A multiplier fixes the frequency only up to multiples of the period's own. The solution has a
//! line at each of those, and the *chatter frequency* is the one with the most displacement.

use std::f64::consts::TAU;

use super::Problem;
use super::mesh::Mesh;
use crate::linalg::Complex;
use crate::stability::System;

/// A Floquet solution over one period.
#[derive(Debug, Default)]
pub(super) struct Wave {
    /// The logarithm of its multiplier.
    pub exponent: Complex,
    /// The cutting force at each node, through the axes.
    pub forces: Vec<Complex>,
    /// The modal states as each tooth enters, one after the other, if there are several.
    pub states: Vec<Complex>,
}

impl Wave {
    /// The frequency of its strongest line, in Hz.
    pub fn frequency(&self, problem: &Problem, mesh: &Mesh, system: &System) -> Option<f64> {
        let tooth_period = problem.cut.tooth_period();
        let pattern = tooth_period * problem.pattern as f64;
        let first = self.per_pattern(problem) / pattern;
        let highest = system.supported.structure.frequency_range().1;
        let lines = (1.5 * highest * pattern) as i32 + 3;

        // Each node's share in the lowest line, and the factor from there to the next.
        let lowest = first - Complex::new(0.0, TAU * f64::from(lines) / pattern);
        let share = |(time, weight): &(f64, f64)| {
            (
                (-lowest * time).exp() * weight,
                Complex::cis(-TAU * time / pattern),
            )
        };
        let mut shares: Vec<_> = mesh.times.iter().map(share).collect();
        let axes = &problem.axes;
        let line = |line: i32| {
            let mut force = [Complex::default(); 3];
            for ((share, factor), forces) in
                shares.iter_mut().zip(self.forces.chunks_exact(axes.len()))
            {
                force
                    .iter_mut()
                    .zip(forces)
                    .for_each(|(sum, it)| *sum += it * *share);
                *share *= *factor;
            }
            let s = first + Complex::new(0.0, TAU * f64::from(line) / pattern);
            let receptance = system.receptance(s, tooth_period)?;
            let moved = |row: usize| {
                let parts = axes
                    .iter()
                    .zip(force)
                    .map(|(axis, it)| receptance[(row, *axis as usize)] * it);
                parts.sum::<Complex>().norm_sqr()
            };
            Some((s.im.abs() / TAU, (0..3).map(moved).sum::<f64>())).filter(|it| it.1 > 0.0)
        };
        let strongest = (-lines..=lines)
            .filter_map(line)
            .max_by(|a, b| a.1.total_cmp(&b.1));
        strongest.map(|it| it.0)
    }

    /// The exponent over one pattern of teeth. A support's samples can make the period many
    /// patterns long, and then the motion from pattern to pattern chooses among the roots.
    fn per_pattern(&self, problem: &Problem) -> Complex {
        let count = problem.teeth / problem.pattern;
        let root =
            |which: usize| (self.exponent + Complex::new(0.0, TAU * which as f64)) / count as f64;
        let size = self.states.len() / problem.teeth;
        if count == 1 || size == 0 {
            return root(0);
        }
        let agreement = |which: usize| {
            let (back, mut factor) = ((-root(which)).exp(), Complex::from(1.0));
            let mut sums = vec![Complex::default(); size];
            for state in self.states.chunks_exact(size).step_by(problem.pattern) {
                sums.iter_mut()
                    .zip(state)
                    .for_each(|(sum, it)| *sum += it * factor);
                factor *= back;
            }
            (which, sums.iter().map(Complex::norm_sqr).sum::<f64>())
        };
        let best = (0..count).map(agreement).max_by(|a, b| a.1.total_cmp(&b.1));
        let mut exponent = root(best.map_or(0, |best| best.0));
        exponent.im -= TAU * (exponent.im / TAU).round();
        exponent
    }
}
