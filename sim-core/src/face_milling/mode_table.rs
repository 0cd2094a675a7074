//! The modes of a long part, whose shapes change along the tool's path.

use crate::Vec3;
use crate::structure::{MAX_MODES, Mode, Structure};

/// One mode, with its shape at each position of a [`ModeTable`].
#[derive(Debug, Clone, PartialEq)]
pub struct TabulatedMode {
    /// The natural frequency, in Hz.
    pub frequency: f64,
    /// The damping ratio.
    pub damping_ratio: f64,
    /// The mass-normalised shape at each position, in 1/√kg.
    pub shapes: Vec<Vec3>,
}

/// Modes whose shapes are linear between measured positions (Kalinski et al. 2024, eq. 14).
#[derive(Debug, Clone, PartialEq)]
pub struct ModeTable {
    positions: Vec<f64>,
    modes: Vec<TabulatedMode>,
    /// The relative change of each frequency, from the first position to the last.
    changes: Vec<f64>,
    extrapolate: bool,
}

/// Why a table cannot be made or used. Modes are counted from zero, and shown from one.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum TableError {
    /// The positions are unusable.
    #[error("shapes are needed at two or more positions, in rising order")]
    Positions,
    /// No modes, or too many.
    #[error("there are {0} modes; give from 1 to {MAX_MODES}")]
    Count(usize),
    /// One mode is unusable.
    #[error("mode {} {}", .0 + 1, .1)]
    Mode(usize, &'static str),
    /// A position lies outside the table.
    #[error(
        "the modes cover {:.1} to {:.1} mm, but are needed at {:.1} mm: measure a point there, or \
         set `extrapolate = true`",
        from * 1e3, to * 1e3, position * 1e3
    )]
    NotCovered {
        /// The first position of the table, in m.
        from: f64,
        /// The last, in m.
        to: f64,
        /// The position asked for, in m.
        position: f64,
    },
}

impl ModeTable {
    /// A table of `modes` at `positions` in m. With `extrapolate`, the end segments run on.
    pub fn new(
        positions: Vec<f64>,
        modes: Vec<TabulatedMode>,
        extrapolate: bool,
    ) -> Result<Self, TableError> {
        let rising = |pair: &[f64]| pair[1] > pair[0] && (pair[1] - pair[0]).is_finite();
        if positions.len() < 2 || !positions.windows(2).all(rising) {
            return Err(TableError::Positions);
        }
        if !(1..=MAX_MODES).contains(&modes.len()) {
            return Err(TableError::Count(modes.len()));
        }
        for (index, mode) in modes.iter().enumerate() {
            let problem = if !(0.1..=1e5).contains(&mode.frequency) {
                "needs a frequency between 0.1 Hz and 100 kHz"
            } else if !(mode.damping_ratio > 0.0 && mode.damping_ratio < 1.0) {
                "needs a damping ratio above 0 and below 1 (write 2% as 0.02)"
            } else if mode.shapes.len() != positions.len() {
                "needs one value of its shape for each position"
            } else if !mode
                .shapes
                .iter()
                .all(|shape| shape.is_finite() && shape.peak() < 1e4)
            {
                "needs a finite shape, below 10,000 per root kilogram"
            } else if mode.shapes.iter().all(|shape| shape.peak() < 1e-9) {
                "has a shape that is zero everywhere"
            } else {
                continue;
            };
            return Err(TableError::Mode(index, problem));
        }
        Ok(Self {
            changes: vec![0.0; modes.len()],
            positions,
            modes,
            extrapolate,
        })
    }

    /// With each frequency moving evenly as metal is removed, by a relative one of `changes` from
    /// the first position to the last. The masses stay.
    #[must_use]
    pub fn with_changes(mut self, changes: impl IntoIterator<Item = f64>) -> Self {
        self.changes
            .iter_mut()
            .zip(changes)
            .for_each(|(own, change)| *own = change);
        self
    }

    /// Those relative changes.
    pub fn changes(&self) -> &[f64] {
        &self.changes
    }

    /// The positions at which the shapes are known, in m.
    pub fn positions(&self) -> &[f64] {
        &self.positions
    }

    /// The modes.
    pub fn modes(&self) -> &[TabulatedMode] {
        &self.modes
    }

    /// Checks that the shapes are known at `position`, in m.
    pub fn check_covers(&self, position: f64) -> Result<(), TableError> {
        let (from, to) = (self.positions[0], self.positions[self.positions.len() - 1]);
        let inside = (from - 1e-9..=to + 1e-9).contains(&position);
        if inside || (self.extrapolate && position.is_finite()) {
            Ok(())
        } else {
            Err(TableError::NotCovered { from, to, position })
        }
    }

    /// The structure that the tool meets at `position`, in m.
    ///
    /// Each mode's mass is that at its largest measured amplitude, whatever the position. So a
    /// modal coordinate keeps its meaning when the position changes during a run.
    pub fn structure_at(&self, position: f64) -> Result<Structure, TableError> {
        self.check_covers(position)?;
        Ok(Structure {
            modes: self.modes_at(position, position).collect(),
        })
    }

    /// The modes once the `tool` has come this far, as they are seen at `position`, both in m.
    /// Beyond a table that does not extrapolate, its end holds.
    pub(crate) fn modes_at(&self, tool: f64, position: f64) -> impl Iterator<Item = Mode> {
        let (from, to) = (self.positions[0], self.positions[self.positions.len() - 1]);
        let done = ((tool - from) / (to - from)).clamp(0.0, 1.0);
        let position = if self.extrapolate {
            position
        } else {
            position.clamp(from, to)
        };
        let modes = self
            .modes
            .iter()
            .zip(&self.changes)
            .zip(self.shapes_at(position));
        modes.map(move |((mode, change), shape)| {
            let peak = mode
                .shapes
                .iter()
                .map(|shape| shape.dot(*shape))
                .fold(0.0, f64::max);
            let frequency = mode.frequency * (1.0 + change * done);
            Mode::from_frequency(
                frequency,
                mode.damping_ratio,
                peak.recip(),
                shape * peak.sqrt().recip(),
            )
        })
    }

    /// Each mode's mass-normalised shape at `position`, covered or not.
    pub(super) fn shapes_at(&self, position: f64) -> impl Iterator<Item = Vec3> {
        let after = self.positions.partition_point(|&at| at <= position);
        let after = after.clamp(1, self.positions.len() - 1);
        let (from, to) = (self.positions[after - 1], self.positions[after]);
        let share = (position - from) / (to - from);
        self.modes
            .iter()
            .map(move |mode| mode.shapes[after - 1] * (1.0 - share) + mode.shapes[after] * share)
    }

    /// This table with every frequency off by a relative `error`.
    pub(super) fn detuned(&self, error: f64) -> Self {
        let mut table = self.clone();
        for mode in &mut table.modes {
            mode.frequency *= 1.0 + error;
        }
        table
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Axis;

    fn table(extrapolate: bool) -> ModeTable {
        let mode = TabulatedMode {
            frequency: 100.0,
            damping_ratio: 0.02,
            shapes: [0.1, 0.5, -0.1].map(|it| Axis::Z.unit() * it).to_vec(),
        };
        ModeTable::new(vec![0.2, 1.0, 2.0], vec![mode], extrapolate).unwrap()
    }

    #[test]
    fn stiffness_follows_the_interpolated_shape() {
        let omega = 100.0 * std::f64::consts::TAU;
        for (position, shape) in [
            (0.0, 0.0_f64),
            (0.6, 0.3),
            (1.0, 0.5),
            (1.5, 0.2),
            (2.5, -0.4),
        ] {
            let structure = table(true).structure_at(position).unwrap();
            let compliance = structure.static_stiffness(Axis::Z).recip();
            assert!((compliance * omega * omega - shape * shape).abs() < 1e-12);
        }
    }

    #[test]
    fn a_position_outside_the_table_is_refused() {
        let refusal = table(false).structure_at(0.1).unwrap_err().to_string();
        assert!(refusal.contains("cover 200.0 to 2000.0 mm"), "{refusal}");
    }
}
