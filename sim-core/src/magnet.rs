//! An electromagnet: force from current and air gap, and the current for a force.

use serde::{Deserialize, Serialize};

use crate::Bounded;

/// The most points in a calibration table.
pub const MAX_CALIBRATION_POINTS: usize = 32;

/// How the coils of one axis are arranged.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Coils {
    /// One coil on the positive side. It can only pull.
    Single,
    /// A coil on each side. A bias makes the force linear in the current around zero.
    Opposed {
        /// The current in each coil at zero force, in A. Zero or more, below the largest current.
        bias: f64,
    },
}

/// The pull of one coil at the nominal gap.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[expect(clippy::large_enum_variant, reason = "the loop needs it to be `Copy`")]
pub enum Pull {
    /// `F = C i² / gap²`, with C in N m²/A².
    Formula(f64),
    /// Measured `[current in A, force in N]`, both positive and rising, up to at least the
    /// largest current. Zero is implied. Between points the root of the force is linear.
    Table(Bounded<[f64; 2], MAX_CALIBRATION_POINTS>),
}

/// The electromagnet on each axis along which the structure moves.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Magnet {
    /// One coil or two.
    pub coils: Coils,
    /// The pull of a coil at the nominal gap. It grows with the inverse square of the gap.
    pub pull: Pull,
    /// The air gap at rest, in m. Wider than the displacement limit.
    pub gap: f64,
    /// The largest current the amplifier gives, in A.
    pub max_current: f64,
    /// The current a coil stands for ever, in A. Above the bias.
    pub rated_current: f64,
    /// The most that `∫ (i² − rated²) dt` may reach, in A² s.
    pub i2t: f64,
}

impl Magnet {
    /// The force in N of the `currents` in the positive and the negative coil, at `position`.
    pub fn force(&self, currents: [f64; 2], position: f64) -> f64 {
        let [near, far] = self.gap_ratios(position);
        let pull = |current: f64, ratio: f64| {
            let root = self.root_pull(current.abs()) / ratio;
            root * root
        };
        match self.coils {
            Coils::Single => pull(currents[0], near),
            Coils::Opposed { .. } => pull(currents[0], near) - pull(currents[1], far),
        }
    }

    /// The currents that come closest to `force` at `position`.
    pub fn currents(&self, force: f64, position: f64) -> [f64; 2] {
        let alone = [libm::sqrt(force.max(0.0)), libm::sqrt((-force).max(0.0))];
        let roots = match self.coils {
            Coils::Single => [alone[0], 0.0],
            Coils::Opposed { bias } => {
                // (b + d)² − (b − d)² = 4 b d, until one coil is off.
                let bias = self.root_pull(bias);
                if force.abs() < 4.0 * bias * bias {
                    let difference = force / (4.0 * bias);
                    [bias + difference, bias - difference]
                } else {
                    alone
                }
            }
        };
        let ratios = self.gap_ratios(position);
        [0, 1].map(|coil| {
            self.current(roots[coil] * ratios[coil])
                .min(self.max_current)
        })
    }

    /// Each coil's gap over the nominal one. The floor stands for the iron's own reluctance.
    fn gap_ratios(&self, position: f64) -> [f64; 2] {
        let travel = position / self.gap;
        [(1.0 - travel).max(0.05), (1.0 + travel).max(0.05)]
    }

    fn root_pull(&self, current: f64) -> f64 {
        match &self.pull {
            Pull::Formula(constant) => libm::sqrt(*constant) * current / self.gap,
            Pull::Table(table) => follow(table.iter().map(|&[i, f]| (i, libm::sqrt(f))), current),
        }
    }

    fn current(&self, root: f64) -> f64 {
        match &self.pull {
            Pull::Formula(constant) => root * self.gap / libm::sqrt(*constant),
            Pull::Table(table) => follow(table.iter().map(|&[i, f]| (libm::sqrt(f), i)), root),
        }
    }
}

/// Follows the line from the origin through `points` to `x`, and stays level after the last.
fn follow(points: impl Iterator<Item = (f64, f64)>, x: f64) -> f64 {
    let mut from = (0.0, 0.0);
    for to in points {
        if x <= to.0 {
            return from.1 + (to.1 - from.1) * (x - from.0) / (to.0 - from.0);
        }
        from = to;
    }
    from.1
}

#[cfg(test)]
mod tests {
    use super::*;

    const PAIR: Magnet = Magnet {
        coils: Coils::Opposed { bias: 2.0 },
        pull: Pull::Formula(5e-7),
        gap: 5e-4,
        max_current: 10.0,
        rated_current: 3.0,
        i2t: 20.0,
    };

    #[test]
    fn force_goes_with_the_square_of_current_over_gap() {
        let expected = 5e-7 * ((3.0f64 / 4e-4).powi(2) - (1.0f64 / 6e-4).powi(2));
        assert!((PAIR.force([3.0, 1.0], 1e-4) - expected).abs() < 1e-12);
    }

    #[test]
    fn the_inverse_gives_the_force_back_off_centre_and_past_the_bias() {
        let saturating = Pull::Table(
            [[2.0, 8.0], [5.0, 45.0], [10.0, 110.0]][..]
                .try_into()
                .unwrap(),
        );
        for magnet in [
            PAIR,
            Magnet {
                pull: saturating,
                ..PAIR
            },
        ] {
            for force in [-60.0, -5.0, 0.0, 20.0, 70.0] {
                assert!((magnet.force(magnet.currents(force, -6e-5), -6e-5) - force).abs() < 1e-10);
            }
        }
        assert!(
            PAIR.currents(0.0, 0.0)
                .iter()
                .all(|current| (current - 2.0).abs() < 1e-12)
        );
    }

    #[test]
    fn a_single_coil_only_pulls_and_no_more_than_its_amplifier_allows() {
        let single = Magnet {
            coils: Coils::Single,
            ..PAIR
        };
        assert_eq!(single.currents(-5.0, 0.0), [0.0, 0.0]);
        assert_eq!(single.currents(1e6, 0.0), [10.0, 0.0]);
    }
}
