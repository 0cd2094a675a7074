//! What a law must withstand, and its worst critical depth there.

use crate::cutting::Cut;
use crate::stability::uncertainty::{ModeError, Sides};
use crate::stability::{Options, Refusal, Solver, Supported, System};

/// The tolerance of the many depths that a search only compares with each other.
pub(super) const SEARCH_TOLERANCE: f64 = 5e-3;

/// What a setting must withstand.
#[derive(Debug, Clone, PartialEq)]
pub struct Goal {
    /// The cut, whose own speed and depth play no part.
    pub cut: Cut,
    /// The spindle speeds, in rad/s.
    pub speeds: Vec<f64>,
    /// How far each natural frequency may be off by itself, either way, relative.
    pub frequency_uncertainty: f64,
    /// How far every damping ratio may be off either way, relative.
    pub damping_uncertainty: f64,
    /// How to solve.
    pub options: Options,
}

/// One speed on one of the structures that the uncertainty allows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Case {
    /// In rad/s.
    pub speed: f64,
    /// Relative: that of the mode with the highest resonance.
    pub frequency_error: f64,
    /// Relative.
    pub damping_error: f64,
}

/// A [`Case`], with the side on which each mode's frequency lies.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Corner {
    pub case: Case,
    pub sides: Sides,
}

impl Goal {
    /// How far each natural frequency may be off with the law still stable without a cut, relative:
    /// twice the uncertainty, but at most five points more.
    pub fn stable_range(&self) -> f64 {
        self.frequency_uncertainty + self.frequency_uncertainty.min(0.05)
    }

    /// Every speed, on the structure of `system` and on those at the corners of the uncertainty.
    pub(super) fn corners(&self, system: &System) -> Vec<Corner> {
        let levels: &[i8] = if self.frequency_uncertainty > 0.0 {
            &[-1, 1]
        } else {
            &[0]
        };
        let mut errors = vec![(Sides::default(), 0.0)];
        for damping in [-self.damping_uncertainty, self.damping_uncertainty] {
            for sides in system.corners(levels) {
                if !errors.contains(&(sides, damping)) {
                    errors.push((sides, damping));
                }
            }
        }
        let weakest = system.by_resonance().first().copied().unwrap_or(0);
        let at = |(sides, damping_error): (Sides, f64)| {
            let frequency_error = f64::from(sides[weakest]) * self.frequency_uncertainty;
            self.speeds.iter().map(move |&speed| Corner {
                case: Case {
                    speed,
                    frequency_error,
                    damping_error,
                },
                sides,
            })
        };
        errors.into_iter().flat_map(at).collect()
    }

    /// The lowest critical depth of `system` in m and where it occurs, or `None` if every case is
    /// stable up to the greatest depth.
    pub fn worst(&self, system: &Supported) -> Result<Option<(f64, Case)>, Refusal> {
        self.worst_of(&System::from(*system))
    }

    /// The same for a `system` with any law and signal path.
    pub fn worst_of(&self, system: &System) -> Result<Option<(f64, Case)>, Refusal> {
        let mut cases = self.corners(system);
        let depth = self.worst_above(system, &mut cases, self.options, f64::NEG_INFINITY, false)?;
        Ok((depth < self.options.max_depth).then(|| (depth, cases[0].case)))
    }

    /// The same over `systems`, which are the places of a pass, with the number of the worst. A case
    /// that is stable at the lowest limit so far is passed over, so an island below that is missed.
    pub fn worst_along(&self, systems: &[System]) -> Result<Option<(f64, Case, usize)>, Refusal> {
        let (mut worst, mut options) = (None, self.options);
        for (place, system) in systems.iter().enumerate() {
            let mut cases = self.corners(system);
            let depth = self.worst_above(
                system,
                &mut cases,
                options,
                f64::NEG_INFINITY,
                systems.len() > 1,
            )?;
            if depth < options.max_depth {
                (worst, options.max_depth) = (Some((depth, cases[0].case, place)), depth);
            }
            if depth <= 0.0 {
                break;
            }
        }
        Ok(worst)
    }

    /// Stops as soon as the depth is known not to exceed `floor`. The worst case moves to the
    /// front, where it will most likely rule out the next setting at once. A `quick` search
    /// passes over a case that is stable at the lowest limit so far, and so can miss an island.
    pub(super) fn worst_above(
        &self,
        system: &System,
        cases: &mut [Corner],
        mut options: Options,
        floor: f64,
        quick: bool,
    ) -> Result<f64, Refusal> {
        for index in 0..cases.len() {
            let Corner { case, sides } = cases[index];
            let detuned = system.with_errors(|place| ModeError {
                frequency: f64::from(sides[place]) * self.frequency_uncertainty,
                damping: case.damping_error,
                gain: 0.0,
            });
            let cut = Cut {
                speed: case.speed,
                ..self.cut
            };
            let mut solver = Solver::of(&detuned, &cut, options)?;
            if quick
                && index > 0
                && solver.idle_decay_rate() > 0.0
                && solver.is_stable(options.max_depth)
            {
                continue;
            }
            let depth = match solver.critical_depth() {
                Ok(limit) => limit.map(|limit| limit.depth),
                // Nothing is promised beyond the depth at which the solver gave up.
                Err(Refusal::Unresolved { depth }) => Some(depth),
                Err(refusal) => return Err(refusal),
            };
            if let Some(depth) = depth {
                options.max_depth = depth;
                cases[..=index].rotate_right(1);
                if depth <= floor.max(0.0) {
                    break;
                }
            }
        }
        Ok(options.max_depth)
    }
}
