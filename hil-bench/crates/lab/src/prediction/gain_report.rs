//! The P law's best settings whatever they cost, and its chart in period and gain.

use std::fmt;
use std::path::PathBuf;

use plot::{Color, Figure, Layer, Marker};
use serde::Serialize;
use sim_core::stability::Refusal;
use sim_core::stability::tuning::{Goal, Setting, Tuner};
use units::{Speed, Time, significant};

use super::control::multipliers_panel;
use super::tuning::{Deepest, Recommendation};
use super::{Bounds, ControlChart, ControlReport, Curve, Lobes, Prediction};
use super::{lobes_panel, watched};
use crate::error::Result;
use crate::output::Files;

/// The periods and the gains of the chart.
const GRID: (u16, u16) = (240, 160);

#[derive(Debug, Serialize)]
struct Mark {
    name: String,
    #[serde(flatten)]
    control: ControlReport,
}

/// The recommended settings, and the chart on which they lie.
#[derive(Debug, Serialize)]
pub struct GainReport {
    periods_s: (f64, f64),
    gains: (f64, f64),
    /// At any period.
    fastest: Option<Recommendation>,
    /// At a period that the loop can run, if there is a loop.
    fastest_runnable: Option<Recommendation>,
    deepest: Option<Deepest>,
    marks: Vec<Mark>,
    #[serde(skip)]
    is_unfinished: bool,
    #[serde(skip)]
    goal: Option<Goal>,
    #[serde(skip)]
    chart: ControlChart,
    /// At the deepest setting, and without a support.
    #[serde(skip)]
    lobes: Option<[Lobes; 2]>,
}

impl GainReport {
    /// Searches, with progress, until done or interrupted. `free` is what the user allows, and
    /// `runnable` the part of it that the loop can execute.
    pub fn new(
        tuner: &Tuner,
        free: Bounds,
        runnable: Bounds,
        goal: Option<&Goal>,
        marks: &[(String, Setting)],
    ) -> std::result::Result<Self, Refusal> {
        let mut marked = Vec::new();
        for (name, setting) in marks {
            marked.extend(
                ControlReport::new(&tuner.with(*setting), None)?.map(|control| Mark {
                    name: name.clone(),
                    control,
                }),
            );
        }
        let centres = |count: u16, top: f64| {
            (0..count)
                .map(|step| top * (f64::from(step) + 0.5) / f64::from(count))
                .collect::<Vec<_>>()
        };
        let mut periods = centres(GRID.0, free.periods.1);
        periods.retain(|period| {
            32.0 * period >= tuner.tunable.least_delay + tuner.tunable.extra_delay
        });
        let chart = watched("Chart", periods.len() as u64, |watch| {
            ControlChart::new(tuner, &periods, &centres(GRID.1, free.gains.1), watch)
        });
        let fastest = watched("Fastest settling", Bounds::STEPS, |watch| {
            free.fastest(tuner, watch)
        })?;
        let fastest_runnable = match runnable.sample {
            Some(_) => watched("Fastest settling in the loop", Bounds::STEPS, |watch| {
                runnable.fastest(tuner, watch)
            })?,
            None => None,
        };
        let deepest = goal
            .map(|goal| {
                watched("Deepest cut", Bounds::STEPS, |watch| {
                    runnable.deepest(tuner, goal, watch)
                })
            })
            .transpose()?
            .flatten();
        let lobes = goal.zip(deepest.as_ref()).map(|(goal, deepest)| {
            let best = deepest.setting.setting();
            [best, Setting { gain: 1.0, ..best }].map(|setting| {
                let prediction = Prediction {
                    system: tuner.with(setting),
                    cut: goal.cut,
                    options: goal.options,
                };
                watched("Lobes", goal.speeds.len() as u64, |watch| {
                    prediction.lobes_watched(&goal.speeds, watch)
                })
            })
        });
        Ok(Self {
            periods_s: runnable.periods,
            gains: runnable.gains,
            fastest,
            fastest_runnable,
            deepest,
            marks: marked,
            is_unfinished: crate::interrupt::requested(),
            goal: goal.cloned(),
            chart,
            lobes,
        })
    }

    /// The setting for the deepest cut, and its worst critical depth in m if there is one.
    pub fn deepest(&self) -> Option<(Setting, Option<f64>)> {
        let deepest = self.deepest.as_ref()?;
        Some((deepest.setting.setting(), deepest.worst_depth_m))
    }

    /// Writes the charts and the table of the set-up called `name`.
    pub fn write(&self, files: &Files, name: &str, warnings: &[String]) -> Result<Vec<PathBuf>> {
        let mut settings: Vec<_> = self
            .marks
            .iter()
            .map(|mark| (mark.name.as_str(), &mark.control))
            .collect();
        settings.extend(
            self.fastest
                .iter()
                .map(|it| ("fastest settling", &it.control)),
        );
        settings.extend(
            self.deepest
                .iter()
                .map(|it| ("deepest cut", &it.setting.control)),
        );
        let mut chart = self.chart.panel();
        for (index, (name, control)) in settings.iter().enumerate() {
            let place = [(control.period_s, control.gain.unwrap_or(1.0))];
            // Of the palette, only red stands out against every shade.
            chart.push(
                Layer::markers(place, Marker::nth(index))
                    .color(Color::Red)
                    .label(*name),
            );
        }
        let mut figure = Figure::new(format!("The support alone: {name}"))
            .note("Predicted. Blank settings are unstable.");
        figure = warnings
            .iter()
            .fold(figure, Figure::note)
            .panel(chart)
            .panel(multipliers_panel(&settings));
        if let Some([tuned, alone]) = &self.lobes {
            let curves = [
                Curve::new("deepest cut", tuned),
                Curve::new("unsupported", alone),
            ];
            figure =
                figure.panel(lobes_panel(&curves, None).title("Lobes of the nominal structure"));
        }
        let mut table = files.csv("csv", &["period_s", "gain", "decay_rate_per_s"])?;
        for (period, rates) in self.chart.periods.iter().zip(&self.chart.decay_rates) {
            self.chart
                .gains
                .iter()
                .zip(rates)
                .try_for_each(|(gain, rate)| table.row([*period, *gain, *rate]))?;
        }
        Ok(vec![files.svg("svg", &figure)?, table.finish()?])
    }
}

impl fmt::Display for GainReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (least, most) = (significant(self.gains.0, 4), significant(self.gains.1, 4));
        writeln!(
            f,
            "The P law at any cost in stiffness and force. Gains from {least} to {most}, periods from {} to {}\n",
            Time(self.periods_s.0),
            Time(self.periods_s.1)
        )?;
        match (&self.fastest, &self.fastest_runnable) {
            (Some(free), Some(runnable)) => {
                writeln!(
                    f,
                    "Fastest settling at any period: {}\n{}",
                    free.control.setting(),
                    free.control
                )?;
                writeln!(
                    f,
                    "Fastest settling that the loop can run: {}\n{runnable}",
                    runnable.control.setting()
                )?;
            }
            (Some(only), None) | (None, Some(only)) => {
                writeln!(f, "Fastest settling: {}\n{only}", only.control.setting())?
            }
            (None, None) if self.is_unfinished => writeln!(f, "The search was interrupted.\n")?,
            (None, None) => writeln!(f, "No setting was found at which vibration decays.\n")?,
        }
        if let Some((first, last)) = self
            .goal
            .as_ref()
            .and_then(|goal| goal.speeds.first().zip(goal.speeds.last()))
        {
            write!(
                f,
                "Deepest cut from {} to {}: ",
                Speed(*first),
                Speed(*last)
            )?;
            match &self.deepest {
                Some(deepest) => writeln!(f, "{}\n{deepest}", deepest.setting.control.setting())?,
                None if self.is_unfinished => writeln!(f, "not searched.\n")?,
                None => writeln!(
                    f,
                    "no setting was found that allows a cut at every speed.\n"
                )?,
            }
        }
        Ok(())
    }
}
