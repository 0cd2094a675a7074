//! The dense factorisations that analysis needs, behind plain functions.
//!
//! Eigenvalues come from Francis's double-shift QR iteration. nalgebra's own has no exceptional
//! shifts, so it cycles for ever on a shift matrix, such as a queue of delayed commands, and it
//! does not balance, which a companion matrix needs.

use nalgebra::DMatrix;

/// A complex number in double precision.
pub type Complex = nalgebra::Complex<f64>;

/// After so many sweeps without an eigenvalue, one takes a shift that breaks a cycle.
const SWEEPS_TO_EXCEPTION: usize = 10;
/// The most sweeps for one eigenvalue.
const MAX_SWEEPS: usize = 400;

/// The eigenvalues of a square matrix, or `None` if it is not finite or the iteration fails.
/// A real one has an imaginary part of exactly zero, and the others come in exact pairs.
pub(crate) fn eigenvalues(matrix: &DMatrix<f64>) -> Option<Vec<Complex>> {
    if !matrix.iter().all(|entry| entry.is_finite()) {
        return None;
    }
    let size = matrix.nrows();
    let peak = matrix.iter().fold(0.0, |peak, it| it.abs().max(peak));
    if !f64::is_normal(peak) {
        return Some(vec![Complex::default(); size]);
    }
    // A power of two, so that it rounds nothing.
    let scale = peak.log2().floor().exp2();
    let mut work = Square {
        size,
        entries: matrix.iter().map(|it| it / scale).collect(),
    };
    work.balance();
    work.reduce();
    let mut values = work.iterate()?;
    values.iter_mut().for_each(|value| *value *= scale);
    Some(values)
}

/// A square matrix, by columns.
struct Square {
    size: usize,
    entries: Vec<f64>,
}

impl Square {
    #[inline(always)]
    fn at(&self, row: usize, column: usize) -> f64 {
        self.entries[column * self.size + row]
    }

    /// Scales rows and columns by powers of two until each pair has about the same size.
    fn balance(&mut self) {
        let size = self.size;
        for _ in 0..100 {
            let mut changed = false;
            for index in 0..size {
                // The diagonal counts, or entries that are only rounding would be scaled up.
                let column: f64 = (0..size).map(|row| self.at(row, index).abs()).sum();
                let row: f64 = (0..size).map(|column| self.at(index, column).abs()).sum();
                let ratio = row / column;
                if !ratio.is_normal() || (0.25..=4.0).contains(&ratio) {
                    continue;
                }
                let factor = (ratio.log2() / 2.0).round().exp2();
                for other in (0..size).filter(|other| *other != index) {
                    self.entries[index * size + other] *= factor;
                    self.entries[other * size + index] /= factor;
                }
                changed = true;
            }
            if !changed {
                return;
            }
        }
    }

    /// Makes everything below the subdiagonal zero, by Householder's reflections.
    fn reduce(&mut self) {
        let size = self.size;
        for pivot in 0..size.saturating_sub(2) {
            let first = pivot + 1;
            let below = &self.entries[pivot * size..][first..size];
            if below[1..].iter().all(|entry| *entry == 0.0) {
                continue;
            }
            let peak = below.iter().fold(0.0, |peak, it| it.abs().max(peak));
            let mut normal: Vec<f64> = below.iter().map(|it| it / peak).collect();
            let length = normal.iter().map(|it| it * it).sum::<f64>().sqrt();
            let length = length.copysign(normal[0]);
            normal[0] += length;
            let weight = (length * normal[0]).recip();
            for column in self.entries.chunks_exact_mut(size).skip(pivot) {
                let part = &mut column[first..];
                let along = weight * part.iter().zip(&normal).map(|(a, b)| a * b).sum::<f64>();
                for (entry, normal) in part.iter_mut().zip(&normal) {
                    *entry -= along * normal;
                }
            }
            self.entries[pivot * size..][first + 1..size].fill(0.0);
            let mut along = vec![0.0; size];
            for (column, normal) in self.entries.chunks_exact(size).skip(first).zip(&normal) {
                for (sum, entry) in along.iter_mut().zip(column) {
                    *sum += weight * normal * entry;
                }
            }
            for (column, normal) in self.entries.chunks_exact_mut(size).skip(first).zip(&normal) {
                for (entry, along) in column.iter_mut().zip(&along) {
                    *entry -= along * normal;
                }
            }
        }
    }

    /// The eigenvalues of a Hessenberg matrix, which split off at its lower end.
    fn iterate(&mut self) -> Option<Vec<Complex>> {
        let mut values = Vec::with_capacity(self.size);
        let (mut end, mut sweeps) = (self.size, 0);
        while end > 0 {
            let last = end - 1;
            let start = self.block_start(last, sweeps);
            if start == last {
                values.push(self.at(last, last).into());
            } else if start + 1 == last {
                values.extend(self.corner_values(last));
            } else if sweeps == MAX_SWEEPS {
                return None;
            } else {
                sweeps += 1;
                let shifts = if sweeps.is_multiple_of(SWEEPS_TO_EXCEPTION) {
                    let size = self.at(last, last - 1).abs() + self.at(last - 1, last - 2).abs();
                    let shift = self.at(last, last) + Complex::from_polar(size, sweeps as f64);
                    [shift, shift.conj()]
                } else {
                    self.corner_values(last)
                };
                self.sweep(start, last, shifts);
                continue;
            }
            (end, sweeps) = (start, 0);
        }
        values
            .iter()
            .all(|value| value.is_finite())
            .then_some(values)
    }

    /// Where the block that ends at `last` starts: after a subdiagonal entry that is negligible.
    fn block_start(&mut self, last: usize, sweeps: usize) -> usize {
        // Eigenvalues that are all zero never become small beside each other.
        let floor = match sweeps > 3 * SWEEPS_TO_EXCEPTION {
            true => self.entries.iter().fold(0.0, |peak, it| it.abs().max(peak)),
            false => 1e-140,
        };
        for row in (1..=last).rev() {
            let beside = self.at(row - 1, row - 1).abs() + self.at(row, row).abs();
            if self.at(row, row - 1).abs() <= f64::EPSILON * beside.max(floor) {
                self.entries[(row - 1) * self.size + row] = 0.0;
                return row;
            }
        }
        0
    }

    /// The eigenvalues of the block of two rows that ends at `last`.
    fn corner_values(&self, last: usize) -> [Complex; 2] {
        let (upper, lower) = (self.at(last - 1, last - 1), self.at(last, last));
        let cross = self.at(last - 1, last) * self.at(last, last - 1);
        let half = (upper - lower) / 2.0;
        let square = half * half + cross;
        if square < 0.0 {
            let value = Complex::new(lower + half, (-square).sqrt());
            return [value, value.conj()];
        }
        match half + square.sqrt().copysign(half) {
            0.0 => [lower.into(); 2],
            far => [(lower + far).into(), (lower - cross / far).into()],
        }
    }

    /// One step of QR with both `shifts` on the rows `start..=last`: it makes a bulge at the top
    /// and chases it off the bottom.
    fn sweep(&mut self, start: usize, last: usize, shifts: [Complex; 2]) {
        let size = self.size;
        let (top, under) = (self.at(start, start), self.at(start + 1, start));
        let mut bulge = [
            ((top - shifts[0]) * (top - shifts[1])).re + under * self.at(start, start + 1),
            under * ((top - shifts[0].re) + (self.at(start + 1, start + 1) - shifts[1].re)),
            under * self.at(start + 2, start + 1),
        ];
        for pivot in start..last {
            let rows = (last + 1 - pivot).min(3);
            if pivot > start {
                bulge = [0.0; 3];
                bulge[..rows].copy_from_slice(&self.entries[(pivot - 1) * size + pivot..][..rows]);
            }
            let scale: f64 = bulge.iter().map(|it| it.abs()).sum();
            if !scale.is_normal() {
                continue;
            }
            let [x, y, z] = bulge.map(|it| it / scale);
            let length = (x * x + y * y + z * z).sqrt().copysign(x);
            let (weight, second, third) = (1.0 + x / length, y / (x + length), z / (x + length));
            if pivot > start {
                let chased = &mut self.entries[(pivot - 1) * size + pivot..][..rows];
                chased.fill(0.0);
                chased[0] = -length * scale;
            }
            let reflect = |a: &mut f64, b: &mut f64, c: &mut f64| {
                let along = weight * (*a + second * *b + third * *c);
                (*a, *b, *c) = (*a - along, *b - along * second, *c - along * third);
            };
            let columns = &mut self.entries[pivot * size..(last + 1) * size];
            for column in columns.chunks_exact_mut(size) {
                match &mut column[pivot..pivot + rows] {
                    [a, b, c] => reflect(a, b, c),
                    [a, b] => reflect(a, b, &mut 0.0),
                    _ => {}
                }
            }
            let reached = start..(pivot + 3).min(last) + 1;
            let (left, rest) = columns.split_at_mut(size);
            let (middle, right) = rest.split_at_mut(size);
            let pairs = left[reached.clone()].iter_mut();
            let pairs = pairs.zip(&mut middle[reached.clone()]);
            if rows == 3 {
                let triples = pairs.zip(&mut right[reached]);
                triples.for_each(|((a, b), c)| reflect(a, b, c));
            } else {
                pairs.for_each(|(a, b)| reflect(a, b, &mut 0.0));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::sensor::Noise;

    /// Each of `expected` has its own eigenvalue within `tolerance` of its size.
    fn assert_spectrum(matrix: &DMatrix<f64>, expected: &[Complex], tolerance: f64) {
        let mut found = eigenvalues(matrix).unwrap();
        assert_eq!(found.len(), expected.len());
        for value in expected {
            found.sort_by(|a, b| (b - value).norm().total_cmp(&(a - value).norm()));
            let nearest = found.pop().unwrap();
            assert!(
                (nearest - value).norm() <= tolerance * value.norm(),
                "{nearest} for {value}"
            );
        }
    }

    #[test]
    fn a_cyclic_shift_has_the_roots_of_its_corner_at_any_scale() {
        for size in (1..=24).chain([64, 129]) {
            for (corner, scale) in [(1.0, 1.0), (-1.0, 1e200), (1e-3, 1e-200)] {
                let matrix = DMatrix::from_fn(size, size, |row, column| match row {
                    0 if column + 1 == size => corner * scale,
                    _ if row == column + 1 => scale,
                    _ => 0.0,
                });
                let first = Complex::from(corner).powf(1.0 / size as f64) * scale;
                let turn = |root: usize| Complex::cis(TAU * root as f64 / size as f64);
                let roots: Vec<_> = (0..size).map(|root| first * turn(root)).collect();
                assert_spectrum(&matrix, &roots, 1e-11);
                assert_spectrum(&matrix.transpose(), &roots, 1e-11);
            }
        }
    }

    #[test]
    fn a_queue_that_nothing_feeds_has_only_zeros() {
        for size in [2, 3, 7, 40] {
            let queue = DMatrix::from_fn(size, size, |row, column| f64::from(row == column + 1));
            for matrix in [queue.transpose(), queue] {
                let found = eigenvalues(&matrix).unwrap();
                // Rounding alone moves the eigenvalues of a Jordan block this far.
                let bound = 1e-14_f64.powf(1.0 / size as f64);
                assert!(found.iter().all(|it| it.norm() < bound), "{found:?}");
            }
        }
    }

    #[test]
    fn a_known_spectrum_survives_a_random_and_badly_scaled_change_of_basis() {
        let mut noise = Noise::new(7);
        for pairs in 1..=20 {
            let size = 2 * pairs + 1;
            let (mut blocks, mut expected) =
                (DMatrix::zeros(size, size), vec![Complex::from(-2.5)]);
            blocks[(size - 1, size - 1)] = -2.5;
            for pair in 0..pairs {
                let (re, im) = (noise.sample(), noise.sample());
                blocks
                    .view_mut((2 * pair, 2 * pair), (2, 2))
                    .copy_from_slice(&[re, im, -im, re]);
                expected.extend([Complex::new(re, im), Complex::new(re, -im)]);
            }
            let basis = DMatrix::from_fn(size, size, |_, _| noise.sample());
            let mixed = &basis * blocks * basis.clone().try_inverse().unwrap();
            let unit = |index: usize| 1e4_f64.powi(index as i32 % 4);
            let scaled = mixed.map_with_location(|row, column, it| it * unit(row) / unit(column));
            assert_spectrum(&scaled, &expected, 1e-8);
        }
    }

    #[test]
    fn what_is_not_finite_has_no_eigenvalues() {
        assert_eq!(eigenvalues(&DMatrix::from_element(2, 2, f64::NAN)), None);
        assert_eq!(eigenvalues(&DMatrix::zeros(0, 0)), Some(Vec::new()));
    }
}
