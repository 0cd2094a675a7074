//! The rules that tie the parts of the settings together.

use std::f64::consts::TAU;

use sim_core::cutting::{Cut, MAX_TEETH, Process};

use super::refusal::micros;
use super::{
    MAX_DELAY_SAMPLES, MAX_EXTRA_LATENCY, Refusal, Settings, Specification, Spindle, require,
};
use crate::io::MAX_SAMPLES;

const MAX_HELIX_TURNS: f64 = 16.0;
/// The most samples in a natural period. The verdict keeps three such periods, in 100 MB.
const MAX_PERIOD_SAMPLES: f64 = 1e6;

impl Settings {
    /// Checks that the loop can run these settings and that the guard can rely on them.
    pub fn check(&self) -> Result<(), Refusal> {
        Specification::from(*self).check()
    }

    /// All of that but the support, whose rules depend on its law.
    pub(super) fn check_rig_and_cut(&self) -> Result<(), Refusal> {
        self.check_loop()?;
        self.check_actuator()?;
        self.cut.as_ref().map_or(Ok(()), |cut| self.check_cut(cut))
    }

    /// Checks what a new run must meet besides [`Self::check`], and an old recording need not.
    pub fn check_safety(&self) -> Result<(), Refusal> {
        let limit = self.limits.force;
        require(
            self.robot
                .is_none_or(|robot| robot.contact_force <= 0.9 * limit),
            "robot.contact_force",
            || {
                format!(
                    "leaves the end-effector no room to stop within limits.force, {limit} N; lower it well below that"
                )
            },
        )?;
        let (lowest, _) = self.structure.frequency_range();
        let samples = 1.0 / (lowest * self.timing.sample_period());
        require(samples <= MAX_PERIOD_SAMPLES, "plant.mode", || {
            format!(
                "a wave of the mode at {lowest:.3e} Hz is {samples:.1e} samples long, and a run has \
                 memory for {MAX_PERIOD_SAMPLES:.0e}; check the units of its mass and stiffness, or sample more slowly"
            )
        })
    }

    fn check_loop(&self) -> Result<(), Refusal> {
        let Self { timing, limits, .. } = self;
        require((1e-6..=0.1).contains(&timing.period), "loop.period", || {
            "must be from 1 µs to 100 ms".into()
        })?;
        require(
            (1..=MAX_SAMPLES).contains(&timing.samples),
            "loop.samples",
            || format!("must be from 1 to {MAX_SAMPLES}"),
        )?;
        let sample = timing.sample_period();
        let longest = MAX_EXTRA_LATENCY as f64 * sample;
        require(
            (0.0..=longest).contains(&timing.extra_latency),
            "loop.extra_latency",
            || format!("must be from 0 to {}", micros(longest)),
        )?;
        for (key, limit) in [
            ("limits.force", limits.force),
            ("limits.displacement", limits.displacement),
            ("limits.slew", limits.slew.unwrap_or(1.0)),
            ("actuator.gain", self.actuator.gain),
            (
                "actuator.saturation",
                self.actuator.saturation.unwrap_or(1.0),
            ),
        ] {
            require(limit.is_finite() && limit > 0.0, key, || {
                "must be positive and finite".into()
            })?;
        }
        require(!self.structure.axes().is_empty(), "plant.mode", || {
            "no mode moves the cutting point; add one".into()
        })?;
        let (_, highest) = self.structure.frequency_range();
        require(highest * sample <= 0.4, "loop.period", || {
            format!(
                "samples {} apart cannot follow the mode at {highest:.0} Hz; shorten the period or \
                 raise loop.samples until they are at most {} apart, and a tenth of that for accuracy",
                micros(sample),
                micros(0.4 / highest)
            )
        })
    }

    fn check_actuator(&self) -> Result<(), Refusal> {
        if let Some(magnet) = &self.magnet {
            require(magnet.gap > self.limits.displacement, "magnet.gap", || {
                "must be wider than limits.displacement, or the tool can hit the pole".into()
            })?;
        }
        if self.robot.is_some() {
            require(self.magnet.is_none(), "robot", || {
                "a rig has either [robot] or [magnet]; remove one".into()
            })?;
            require(self.timing.samples == 1, "loop.samples", || {
                "drives take one value a cycle; set it to 1".into()
            })?;
            require(self.cut.is_none() || !self.emulate, "cut.emulate", || {
                "a robot can only push, so it cannot emulate a cut; set it to false".into()
            })?;
            require(self.support.is_some(), "support.force", || {
                "a robot needs a [support] that is enabled, with a force that keeps it in contact; \
                 to turn its feedback off, set support.gain = 1, or remove [robot]"
                    .into()
            })?;
            require(
                self.support
                    .is_some_and(|support| support.force.abs() > 0.0),
                "support.force",
                || {
                    "a robot needs a positive desired force to stay in contact, or a negative one from the other side; \
                 to turn its feedback off, set support.gain = 1"
                        .into()
                },
            )?;
        }
        Ok(())
    }

    fn check_cut(&self, cut: &Cut) -> Result<(), Refusal> {
        require((1..=MAX_TEETH).contains(&cut.teeth), "cut.teeth", || {
            format!("must be from 1 to {MAX_TEETH}")
        })?;
        if let Process::Milling(milling) = &cut.process {
            require(
                [0, cut.teeth].contains(&milling.pitch.len()),
                "cut.pitch",
                || "needs one angle for each tooth".into(),
            )?;
            // The step's time grows with the length of edge in the work.
            require(
                (0.0..=MAX_HELIX_TURNS * TAU).contains(&(milling.helix_lag() * cut.depth)),
                "cut.depth",
                || {
                    format!(
                        "an edge may wind at most {MAX_HELIX_TURNS} times around the cutter; cut less deep or lower cut.helix"
                    )
                },
            )?;
        }
        let sample = self.timing.sample_period();
        for tooth in 0..cut.teeth {
            let delay = cut.pitch(tooth) / cut.speed;
            require(delay >= 3.0 * sample, "cut.speed", || {
                format!(
                    "teeth {} apart need at least three samples each, and samples are {} apart; \
                     lower the speed or raise loop.samples",
                    micros(delay),
                    micros(sample)
                )
            })?;
            require(
                delay <= MAX_DELAY_SAMPLES as f64 * sample,
                "cut.speed",
                || {
                    format!(
                        "a tooth period can be at most {MAX_DELAY_SAMPLES} samples; raise the speed or sample more slowly"
                    )
                },
            )?;
        }
        if let Spindle::Encoder { counts_per_turn } = self.spindle {
            let counts = f64::from(counts_per_turn) * cut.speed * self.timing.period / TAU;
            require(counts < 8192.0, "spindle.counts_per_turn", || {
                format!(
                    "{counts:.0} counts a cycle would overrun the 16-bit counter; use a coarser encoder"
                )
            })?;
        }
        Ok(())
    }
}
