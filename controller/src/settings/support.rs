//! The support as the loop executes it: its law, and what it must keep to.

use sim_core::cutting::Cut;
use sim_core::law::{Law, MAX_TOOTH_SAMPLES};
use sim_core::stability::{Supported, System};
use sim_core::structure::Place;
use sim_core::support::{Support, SupportSensor};

use super::require;
use super::{Refusal, Specification};

impl Specification {
    /// The model under its support as the loop executes it, for the stability solver. The law is
    /// designed here, which takes up to some milliseconds.
    pub fn system(&self) -> Result<System, Refusal> {
        let designed = self.undesigned().with_law(self.law());
        designed.map_err(|refusal| law_refusal(refusal.to_string()))
    }

    /// The same with the P law, whatever the law is.
    fn undesigned(&self) -> System {
        let settings = &self.settings;
        let executed = |support: Support| Support {
            delay: self.schedule().law_delay(self.law(), support.period),
            ..support
        };
        let system = System::from(Supported {
            support: settings.support.map(executed),
            lag: settings.actuator.lag,
            ..Supported::alone(self.structure_at(Place::Cut))
        });
        let system = system
            .with_second_direction(self.second_direction())
            .with_places(self.additions.places);
        // In an emulated cut the laws act on the estimated modes, ahead of the whole path.
        match settings.emulate {
            true => system,
            false => system.with_path(self.path()),
        }
    }

    /// Checks that no motion of the model grows under the support without a cut.
    /// [`Coefficients::compile`](crate::Coefficients::compile) does so for any law but P, whose
    /// unstable settings are charted on purpose.
    pub fn check_stability(&self) -> Result<(), Refusal> {
        self.check_stability_of(&self.system()?)
    }

    pub(crate) fn check_stability_of(&self, system: &System) -> Result<(), Refusal> {
        let Some(support) = system.active_support() else {
            return Ok(());
        };
        let tooth_period = self.settings.cut.as_ref().map(Cut::tooth_period);
        let multipliers = (system.control_multipliers(tooth_period))
            .map_err(|refusal| law_refusal(format!("its stability cannot be told: {refusal}")))?;
        let modulus = multipliers.first().map_or(0.0, |it| it.norm());
        let (key, which, remedy) = match self.law() {
            Law::Proportional => (
                "support.gain",
                format!("at {}", support.gain),
                "`hil-bench tune` charts the stable gains",
            ),
            Law::StateSpace(_) => (
                "support.law",
                "with these matrices".into(),
                "check their period, units and sign: their output is the force itself, with no minus",
            ),
            Law::Robust(_) => (
                "support.law",
                "with this robust law".into(),
                "it was tuned for other modes or another loop, so run `hil-bench tune` again",
            ),
            law => (
                "support.law",
                format!("with this {} law", law.name()),
                "lower its damping_ratio, or let `hil-bench tune --law` choose",
            ),
        };
        // A gain of zero leaves no stiffness at all, and a multiplier of exactly 1.
        let undamped = system
            .supported
            .structure
            .modes
            .iter()
            .any(|mode| mode.damping == 0.0);
        require(
            modulus < if undamped { 1.0 + 1e-10 } else { 1.0 - 1e-10 },
            key,
            || {
                format!(
                    "{which} the support is unstable by itself (motion grows {modulus:.4} times in each \
                 of its periods); {remedy}"
                )
            },
        )
    }

    pub(super) fn check_support(&self) -> Result<(), Refusal> {
        let settings = &self.settings;
        if let Some(places) = self.places() {
            let sensed = self.structure_at(Place::Sensor).axes() == settings.structure.axes();
            require(
                sensed && places.shapes(Place::Sensor).len() == settings.structure.modes.len(),
                "sensor",
                || {
                    "sees no motion along an axis that the support moves; put it off the modes' nodes".into()
                },
            )?;
            require(
                !settings.emulate || settings.cut.is_none(),
                "cut.emulate",
                || {
                    "an emulated cut is made by the actuator from the sensor's reading, so neither can be elsewhere; set it to false".into()
                },
            )?;
            require(
                settings
                    .support
                    .is_none_or(|support| support.sensor == SupportSensor::Position),
                "support.sensor",
                || "a force sensor measures at the cut alone; set it to \"position\"".into(),
            )?;
        }
        let Some(support) = &settings.support else {
            return Ok(());
        };
        for axis in [support.direction]
            .into_iter()
            .chain(self.second_direction())
        {
            require(
                settings.structure.moves_along(axis),
                "support.direction",
                || format!("no mode moves along {axis}; add one or turn the support"),
            )?;
        }
        if let Some(second) = self.second_direction() {
            let single = settings.robot.is_some() || settings.force_sensor.is_some();
            require(
                second != support.direction && !single,
                "support.direction",
                || {
                    "two directions must differ, and need a displacement sensor and an actuator each; \
                 a robot or a force sensor serves only one"
                    .into()
                },
            )?;
        }
        let waits = !settings.emulate && self.law().is_proportional();
        self.schedule()
            .check_support_period(&self.undesigned(), waits)?;
        if self.law().looks_back() {
            let samples = settings
                .cut
                .map_or(0.0, |cut| cut.tooth_period() / support.period);
            require(
                (2.0..=MAX_TOOTH_SAMPLES as f64).contains(&samples),
                "support.law",
                || {
                    format!(
                        "delayed feedback needs a cut whose tooth period is from 2 to \
                     {MAX_TOOTH_SAMPLES} of the law's periods, not {samples:.1}; change the law's period"
                    )
                },
            )?;
        }
        let limit = settings.limits.force;
        require(support.force.abs() <= limit, "support.force", || {
            format!("is beyond limits.force, {limit} N; lower it")
        })
    }
}

fn law_refusal(problem: String) -> Refusal {
    Refusal {
        key: "support.law",
        problem,
    }
}
