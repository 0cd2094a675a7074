//! A value that moves to each new target without a jump.

/// How long a change of depth, gain or desired force takes, in s.
pub const CHANGE_TIME: f64 = 2e-3;

/// A value on its way to a target.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Ramp {
    value: f64,
    target: f64,
    steps_left: u32,
}

impl Ramp {
    /// A ramp that rests at `value`.
    pub fn at(value: f64) -> Self {
        Self {
            value,
            target: value,
            steps_left: 0,
        }
    }

    /// Heads for `target`, to arrive after [`CHANGE_TIME`] in steps of `step` seconds.
    pub fn aim(&mut self, target: f64, step: f64) {
        if target != self.target {
            self.target = target;
            self.steps_left = (libm::round(CHANGE_TIME / step) as u32).max(1);
        }
    }

    /// Takes one step and returns the value.
    #[inline]
    pub fn advance(&mut self) -> f64 {
        if self.steps_left > 0 {
            self.value += (self.target - self.value) / f64::from(self.steps_left);
            self.steps_left -= 1;
            if self.steps_left == 0 {
                self.value = self.target;
            }
        }
        self.value
    }
}
