//! The high-passes of a signal path in time, for those who must know how much of a slow force can show.

use core::f64::consts::PI;

use super::{Path, Section};
use crate::Bounded;

/// Those of a proof mass, an accelerometer and its integration, and two to spare.
const MOST: usize = 6;

/// One section by Tustin's rule, in the transposed direct form.
#[derive(Debug, Clone, Copy, Default)]
struct Biquad {
    forward: [f64; 3],
    back: [f64; 2],
    state: [f64; 2],
}

/// A chain of high-passes that is at rest under its first input. The default has none.
#[derive(Debug, Clone, Copy, Default)]
pub struct HighPass {
    sections: Bounded<Biquad, MOST>,
    first: Option<f64>,
}

impl HighPass {
    /// Those of `path`, for inputs `step` seconds apart.
    pub fn new(path: &Path, step: f64) -> Self {
        let biquad = |section: &Section| {
            let (forward, back) = match *section {
                Section::HighPass { pole } => {
                    let turn = PI * pole * step;
                    ([1.0, -1.0, 0.0], [1.0 + turn, turn - 1.0, 0.0])
                }
                Section::SecondOrderHighPass {
                    frequency,
                    damping_ratio,
                } => {
                    let turn = PI * frequency * step;
                    let (even, odd) = (1.0 + turn * turn, 2.0 * damping_ratio * turn);
                    (
                        [1.0, -2.0, 1.0],
                        [even + odd, 2.0 * (turn * turn - 1.0), even - odd],
                    )
                }
                _ => return None,
            };
            Some(Biquad {
                forward: forward.map(|weight| weight / back[0]),
                back: [back[1] / back[0], back[2] / back[0]],
                state: [0.0; 2],
            })
        };
        let all = path
            .actuator
            .sections()
            .iter()
            .chain(path.sensor.sections());
        Self {
            sections: all.filter_map(biquad).take(MOST).collect(),
            first: None,
        }
    }

    /// The output for the next `input`.
    #[inline]
    pub fn pass(&mut self, input: f64) -> f64 {
        if self.sections.is_empty() {
            return input;
        }
        let mut signal = input - *self.first.get_or_insert(input);
        for Biquad {
            forward,
            back,
            state,
        } in self.sections.iter_mut()
        {
            let output = forward[0] * signal + state[0];
            // A dying value must not become subnormal and slow.
            let output = if output.abs() < 1e-100 { 0.0 } else { output };
            *state = [
                forward[1] * signal - back[0] * output + state[1],
                forward[2] * signal - back[1] * output,
            ];
            signal = output;
        }
        signal
    }
}
