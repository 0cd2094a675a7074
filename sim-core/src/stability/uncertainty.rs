//! Structures whose modes are each off by themselves.

use super::System;
use crate::Vec3;
use crate::structure::{MAX_MODES, Mode};

/// So many modes take every combination of errors.
const COMBINED: usize = 4;

/// For each mode, on which side of the model it lies: −1, 0 or 1.
pub(super) type Sides = [i8; MAX_MODES];

/// The relative errors of one mode.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct ModeError {
    /// Of its frequency, at the same mass.
    pub frequency: f64,
    /// Of its damping ratio.
    pub damping: f64,
    /// Of the square of its shape, and so of its whole response.
    pub gain: f64,
}

impl ModeError {
    pub fn of(self, mode: &Mode) -> Mode {
        let (ratio, gain) = (1.0 + self.frequency, 1.0 + self.gain);
        Mode {
            mass: mode.mass / gain,
            damping: mode.damping * ratio * (1.0 + self.damping) / gain,
            stiffness: mode.stiffness * ratio * ratio / gain,
            shape: mode.shape,
        }
    }
}

impl System {
    /// The same law, on a structure whose mode at each place has the `error` of that place.
    pub(super) fn with_errors(&self, error: impl Fn(usize) -> ModeError) -> Self {
        let mut system = self.detuned(0.0, 0.0);
        for (place, mode) in system.supported.structure.modes.iter_mut().enumerate() {
            *mode = error(place).of(mode);
        }
        system
    }

    /// The same law, with each frequency off by a relative `error` to its side.
    pub(super) fn shifted(&self, sides: &Sides, error: f64) -> Self {
        self.with_errors(|place| ModeError {
            frequency: f64::from(sides[place]) * error,
            ..ModeError::default()
        })
    }

    /// The places of the modes, the one with the highest resonance first.
    pub(super) fn by_resonance(&self) -> Vec<usize> {
        let resonance = |(mode, support, sensor): (&Mode, Vec3, Vec3)| {
            let square = mode.shape.dot(mode.shape).max(support.dot(sensor).abs());
            square / (mode.stiffness * mode.damping_ratio().clamp(1e-4, 0.5))
        };
        let modes: Vec<f64> = self.placed_modes().map(resonance).collect();
        let mut places: Vec<_> = (0..modes.len()).collect();
        places.sort_by(|a, b| modes[*b].total_cmp(&modes[*a]));
        places
    }

    /// Every combination of the `levels` for the four modes with the highest resonances. Each
    /// further mode follows a product of some of those, so that any two of up to 15 modes meet on
    /// every pair of sides (a fractional factorial design).
    pub(super) fn corners(&self, levels: &[i8]) -> Vec<Sides> {
        /// Which of the four each further mode follows, as bits.
        const PRODUCTS: [u8; 11] = [15, 7, 11, 13, 14, 3, 5, 6, 9, 10, 12];
        let places = self.by_resonance();
        let (first, further) = places.split_at(places.len().min(COMBINED));
        let corner = |mut number: usize| {
            let mut sides = Sides::default();
            for place in first {
                sides[*place] = levels[number % levels.len()];
                number /= levels.len();
            }
            for (place, bits) in further.iter().zip(PRODUCTS.iter().cycle()) {
                let followed = first
                    .iter()
                    .enumerate()
                    .filter(|(bit, _)| bits >> bit & 1 == 1);
                sides[*place] = followed.map(|(_, other)| sides[*other]).product();
            }
            sides
        };
        (0..levels.len().pow(first.len() as u32))
            .map(corner)
            .collect()
    }
}
