//! The feed axis's move from one place of the part to another, clear of the workpiece.

/// The share of the robot's speed limit at which it cruises.
const CRUISE: f64 = 0.5;
/// The time that it takes to reach that speed, and to stop, in s.
const RAMP: f64 = 0.2;

pub(super) struct Transfer {
    /// Where to, in m from the axis's home.
    place: f64,
    period: f64,
    /// The longest step of a cycle and the last one, in m.
    longest: f64,
    step: f64,
    /// For how long the target has been there, in s.
    resting: f64,
}

impl Transfer {
    /// To `place` in m, under a `speed_limit` in m/s and in cycles of `period` seconds.
    pub fn new(place: f64, speed_limit: f64, period: f64) -> Self {
        Self {
            place,
            period,
            longest: CRUISE * speed_limit * period,
            step: 0.0,
            resting: 0.0,
        }
    }

    pub fn has_begun(&self) -> bool {
        self.step > 0.0 || self.resting > 0.0
    }

    /// Moves the `target` of an axis with this `home` by one cycle. Returns for how long it has
    /// been at its place, in s.
    pub fn advance(&mut self, home: f64, target: &mut f64) -> f64 {
        let (goal, change) = (home + self.place, self.longest * self.period / RAMP);
        let stoppable = libm::sqrt(2.0 * change * (goal - *target).abs());
        self.step = (self.step + change).min(self.longest).min(stoppable);
        *target = goal.clamp(*target - self.step, *target + self.step);
        if *target == goal {
            self.resting += self.period;
        }
        self.resting
    }
}
