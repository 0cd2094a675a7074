//! Small dense matrices, laid out so that their products compile to SIMD without remainders.

const LANES: usize = 4;

/// Four consecutive entries of a column.
pub(super) type Lanes = [f64; LANES];

/// A matrix, stored as horizontal strips of four rows, padded with zeros.
#[derive(Debug, Clone, Default)]
pub(super) struct Panel {
    columns: usize,
    entries: Vec<Lanes>,
}

impl Panel {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self {
            columns,
            entries: vec![[0.0; LANES]; rows.div_ceil(LANES) * columns],
        }
    }

    #[inline(always)]
    pub fn get(&self, row: usize, column: usize) -> f64 {
        self.entries[row / LANES * self.columns + column][row % LANES]
    }

    #[inline(always)]
    pub fn entry(&mut self, row: usize, column: usize) -> &mut f64 {
        &mut self.entries[row / LANES * self.columns + column][row % LANES]
    }

    /// Adds `factor` times the `source` row of `other` to a `row`.
    #[inline(always)]
    pub fn add_row(&mut self, row: usize, factor: f64, other: &Self, source: usize) {
        let target = &mut self.entries[row / LANES * self.columns..][..self.columns];
        for (target, column) in target
            .iter_mut()
            .zip(&other.entries[source / LANES * other.columns..])
        {
            target[row % LANES] += factor * column[source % LANES];
        }
    }

    /// Writes this matrix times `vector` to the start of `result`.
    #[inline(always)]
    pub fn product(&self, vector: &[f64], result: &mut [Lanes]) {
        self.multiply::<false>(vector, result);
    }

    /// Adds this matrix times `vector` to `sum`.
    #[inline(always)]
    pub fn add_product(&self, vector: &[f64], sum: &mut [Lanes]) {
        self.multiply::<true>(vector, sum);
    }

    #[inline(always)]
    fn multiply<const ADD: bool>(&self, vector: &[f64], result: &mut [Lanes]) {
        let mut rest = self.entries.as_slice();
        for result in result {
            if rest.is_empty() {
                break;
            }
            let (strip, below) = rest.split_at(self.columns);
            let mut total = if ADD { *result } else { Lanes::default() };
            for (column, factor) in strip.iter().zip(vector) {
                for lane in 0..LANES {
                    total[lane] += column[lane] * factor;
                }
            }
            (*result, rest) = (total, below);
        }
    }

    /// Inverts a square matrix in place, without pivoting: an element's matrix is close to a
    /// unit lower triangle.
    #[inline(always)]
    pub fn invert(&mut self) {
        let size = self.columns;
        let mut row = [0.0; 3 * super::gauss::MAX_ORDER];
        for pivot in 0..size {
            let scale = self.get(pivot, pivot).recip();
            for (column, value) in row[..size].iter_mut().enumerate() {
                *value = if column == pivot {
                    scale
                } else {
                    self.get(pivot, column) * scale
                };
            }
            for strip in self.entries.chunks_exact_mut(size) {
                let factors = std::mem::take(&mut strip[pivot]);
                for (column, value) in strip.iter_mut().zip(&row) {
                    for lane in 0..LANES {
                        column[lane] -= factors[lane] * value;
                    }
                }
            }
            for (column, value) in row[..size].iter().enumerate() {
                *self.entry(pivot, column) = *value;
            }
        }
    }
}

/// Room for a vector of `length` entries.
pub(super) fn lanes(length: usize) -> Vec<Lanes> {
    vec![[0.0; LANES]; length.div_ceil(LANES)]
}
