//! The search over periods for the support's best setting, and how it is reported.

use std::fmt;

use serde::Serialize;
use sim_core::stability::Refusal;
use sim_core::stability::tuning::{Goal, Setting, Tuner};
use sim_core::support::SupportSensor;
use units::{Length, Speed, significant};

use super::{ControlReport, Watch, in_parallel};

/// The periods of the first round of a search, and of the second, around the best of those.
const FIRST_ROUND: u8 = 16;
const SECOND_ROUND: u8 = 8;

/// The settings that may be chosen.
#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    /// The shortest and the longest period, in s.
    pub periods: (f64, f64),
    /// The least and the greatest gain.
    pub gains: (f64, f64),
    /// What a period must be a whole number of, in s.
    pub sample: Option<f64>,
}

type Scored = (Setting, f64);

impl Bounds {
    /// The most calls that a search makes to its watch.
    pub const STEPS: u64 = (FIRST_ROUND + SECOND_ROUND) as u64;

    /// Up to `count` allowed periods in equal ratios from `from` to `to`.
    pub(super) fn periods_within(&self, (from, to): (f64, f64), count: u8) -> Vec<f64> {
        let allowed = |period: f64| match self.sample {
            Some(sample) => {
                let (fewest, most) = (
                    (self.periods.0 / sample - 1e-6).ceil().max(1.0),
                    (self.periods.1 / sample + 1e-6).floor(),
                );
                (fewest <= most).then(|| (period / sample).round().clamp(fewest, most) * sample)
            }
            None => Some(rounded(period, 4).clamp(self.periods.0, self.periods.1)),
        };
        let spaced =
            (0..count).map(|step| from * (to / from).powf(f64::from(step) / f64::from(count - 1)));
        let mut periods: Vec<f64> = spaced.filter_map(allowed).collect();
        periods.dedup();
        periods
    }

    /// Whether any period is allowed.
    pub fn has_periods(&self) -> bool {
        self.periods.0 <= self.periods.1 && !self.periods_within(self.periods, 2).is_empty()
    }

    /// The setting with the highest positive score, given the best of each period.
    fn search(
        &self,
        watch: Watch<'_>,
        best_at: &(dyn Fn(f64) -> Result<Scored, Refusal> + Sync),
    ) -> Result<Option<Setting>, Refusal> {
        let first = self.periods_within(self.periods, FIRST_ROUND);
        let Some(best) = best_of(&first, None, watch, best_at)? else {
            return Ok(None);
        };
        let index = first.partition_point(|period| *period < best.0.period);
        let mut second = self.periods_within(
            (
                first[index.saturating_sub(1)],
                first[(index + 1).min(first.len() - 1)],
            ),
            SECOND_ROUND + 2,
        );
        second.retain(|period| !first.contains(period));
        // Rounded as it will be printed, so that the figures reported are those of the pasted text.
        let tidy = |(setting, _): Scored| Setting {
            gain: rounded(setting.gain, 5).clamp(self.gains.0, self.gains.1),
            ..setting
        };
        Ok(best_of(&second, Some(best), watch, best_at)?.map(tidy))
    }

    /// The setting that settles fastest without a cut, if any is stable.
    pub fn fastest(
        &self,
        tuner: &Tuner,
        watch: Watch<'_>,
    ) -> Result<Option<Recommendation>, Refusal> {
        let setting = match self.sample {
            Some(_) => self.search(watch, &|period| tuner.fastest_gain(period, self.gains))?,
            None if watch() => Some(tuner.fastest_settling(self.periods, self.gains)?)
                .filter(|it| it.1 > 0.0)
                .map(|it| it.0),
            None => None,
        };
        setting.map_or(Ok(None), |setting| Recommendation::new(tuner, setting))
    }

    /// The setting whose worst critical depth is greatest, if any allows a cut.
    pub fn deepest(
        &self,
        tuner: &Tuner,
        goal: &Goal,
        watch: Watch<'_>,
    ) -> Result<Option<Deepest>, Refusal> {
        let Some(setting) = self.search(watch, &|period| {
            goal.best_gain_of(tuner, period, self.gains)
        })?
        else {
            return Ok(None);
        };
        let (system, idle) = (
            tuner.with(setting),
            tuner.with(Setting {
                gain: 1.0,
                ..setting
            }),
        );
        let (worst, unsupported) = rayon::join(|| goal.worst_of(&system), || goal.worst_of(&idle));
        let (worst, unsupported) = (worst?, unsupported?);
        Ok(Recommendation::new(tuner, setting)?.map(|setting| Deepest {
            setting,
            worst_depth_m: worst.map(|it| it.0),
            worst_speed_rpm: worst.map(|it| Speed(it.1.speed).rpm()),
            worst_frequency_error: worst.map(|it| it.1.frequency_error),
            worst_damping_error: worst.map(|it| it.1.damping_error),
            unsupported_worst_depth_m: unsupported.map(|it| it.0),
        }))
    }
}

/// The setting with the highest positive score, among the best of each of `periods` and an `earlier`
/// one.
pub(super) fn best_of(
    periods: &[f64],
    earlier: Option<Scored>,
    watch: Watch<'_>,
    best_at: &(dyn Fn(f64) -> Result<Scored, Refusal> + Sync),
) -> Result<Option<Scored>, Refusal> {
    let scored = in_parallel(periods, watch, best_at).into_iter();
    let scored: Vec<_> = scored.map(|(_, scored)| scored).collect::<Result<_, _>>()?;
    let positive = scored
        .into_iter()
        .chain(earlier)
        .filter(|(_, score)| *score > 0.0);
    Ok(positive.max_by(|a, b| a.1.total_cmp(&b.1)))
}

fn rounded(number: f64, digits: usize) -> f64 {
    format!("{number:.*e}", digits - 1)
        .parse()
        .unwrap_or(number)
}

/// A setting, what it does without a cut, and the text that selects it.
#[derive(Debug, Clone, Serialize)]
pub struct Recommendation {
    /// What it does without a cut.
    #[serde(flatten)]
    pub control: ControlReport,
    /// A `[support]` table.
    pub toml: String,
}

impl Recommendation {
    /// Describes `setting`.
    pub fn new(tuner: &Tuner, setting: Setting) -> Result<Option<Self>, Refusal> {
        let system = tuner.with(setting);
        let Some((control, support)) =
            ControlReport::new(&system, None)?.zip(system.supported.support)
        else {
            return Ok(None);
        };
        let (gain, period) = (
            rounded(setting.gain, 7),
            significant(setting.period * 1e6, 10),
        );
        let mut toml = format!("[support]\ngain = {gain:?}\nperiod = \"{period} us\"\n");
        if let Some((second, _)) = system.second_direction {
            toml += &format!("direction = [\"{}\", \"{second}\"]\n", support.direction);
        } else if support.direction != sim_core::Axis::X {
            toml += &format!("direction = \"{}\"\n", support.direction);
        }
        if support.sensor == SupportSensor::Force {
            toml += "sensor = \"force\"\n";
        }
        if support.force != 0.0 {
            toml += &format!("force = \"{} N\"\n", support.force);
        }
        Ok(Some(Self { control, toml }))
    }

    /// The gain and the period.
    pub fn setting(&self) -> Setting {
        Setting {
            gain: self.control.gain.unwrap_or(1.0),
            period: self.control.period_s,
        }
    }
}

impl fmt::Display for Recommendation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.control)?;
        self.toml
            .lines()
            .try_for_each(|line| writeln!(f, "    {line}"))
    }
}

/// The setting whose worst critical depth is greatest.
#[derive(Debug, Clone, Serialize)]
pub struct Deepest {
    /// The setting.
    #[serde(flatten)]
    pub setting: Recommendation,
    /// The lowest critical depth over the speeds and the uncertainty, if there is one.
    pub worst_depth_m: Option<f64>,
    worst_speed_rpm: Option<f64>,
    worst_frequency_error: Option<f64>,
    worst_damping_error: Option<f64>,
    unsupported_worst_depth_m: Option<f64>,
}

impl fmt::Display for Deepest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.worst_depth_m.zip(self.worst_speed_rpm) {
            Some((depth, speed)) => write!(
                f,
                "  worst depth     {} at {}",
                Length(depth),
                Speed::from_rpm(speed)
            )?,
            None => write!(
                f,
                "  worst depth     none up to the greatest depth searched"
            )?,
        }
        for (name, error) in [
            ("frequency", self.worst_frequency_error),
            ("damping", self.worst_damping_error),
        ] {
            if let Some(error) = error.filter(|error| *error != 0.0) {
                write!(
                    f,
                    ", {name} {}% {}",
                    significant(100.0 * error.abs(), 3),
                    if error < 0.0 { "low" } else { "high" }
                )?;
            }
        }
        if let Some(depth) = self.unsupported_worst_depth_m {
            write!(f, "; {} without a support", Length(depth))?;
        }
        write!(f, "\n{}", self.setting)
    }
}
