//! The verdict on one record.

use std::fmt;

use formats::{Channel, Dataset, Domain};
use serde::Serialize;
use sim_core::chatter::{Judgement, SPEED_TOLERANCE, Unfit, better_speeds, judge};
use sim_core::cutting::MAX_TEETH;
use sim_core::verdict::Verdict;
use units::{Dimension, Range, Speed, Time, significant};

use crate::error::{Result, require};
use crate::interrupt;
use crate::output::{Progress, write_columns};

/// The most channels that are judged unless one is named.
const MAX_CHANNELS: usize = 8;
/// A stable cut gets a note if a lasting tone has this share of the strongest harmonic's size.
const NOTABLE: f64 = 0.1;
/// What a sensor of vibration or sound measures.
const VIBRATIONS: [Dimension; 7] = [
    Dimension::FORCE,
    Dimension::TORQUE,
    Dimension::ACCELERATION,
    Dimension::VELOCITY,
    Dimension::LENGTH,
    Dimension::PRESSURE,
    Dimension::VOLTAGE,
];

/// The cut that was recorded.
#[derive(Debug, Clone, Default)]
pub struct ChatterOptions {
    /// The number of teeth.
    pub teeth: usize,
    /// The programmed spindle speed. A list of records may give it instead.
    pub speed: Option<Speed>,
    /// The channel, by name or number. Default: the most telling of those that measure vibration.
    pub channel: Option<String>,
    /// The part of the record to judge, on its own time axis. Default: all.
    pub time: Option<Range<Time>>,
}

/// The verdict by one channel.
#[derive(Debug, Clone, Serialize)]
pub struct ChannelVerdict {
    /// Its name.
    pub name: String,
    /// Its verdict.
    pub verdict: Verdict,
}

/// What a record shows. Times are on the record's own axis.
#[derive(Debug, Clone, Serialize)]
pub struct Finding {
    version: u32,
    /// Whether the record calls itself synthetic.
    pub synthetic: bool,
    /// Whether the cut chatters.
    pub verdict: Verdict,
    /// The frequency of the chatter, if there is any.
    pub chatter_frequency_hz: Option<f64>,
    /// When it began.
    pub onset_s: Option<f64>,
    /// Speeds to try instead, nearest first.
    pub better_speeds_rpm: Vec<f64>,
    /// The frequency of the loudest lasting tone that is no harmonic, whatever the verdict.
    pub tone_frequency_hz: Option<f64>,
    /// Its amplitude over that of the strongest harmonic.
    pub tone_ratio: Option<f64>,
    /// The true speed, if the record shows it.
    pub speed_rpm: Option<f64>,
    /// The lowest and the highest true speed during the cut.
    pub speed_range_rpm: Option<(f64, f64)>,
    /// The programmed speed.
    pub nominal_speed_rpm: f64,
    /// The number of teeth.
    pub teeth: usize,
    /// When the tool cuts.
    pub cutting_s: (f64, f64),
    /// The frequency of the mains, if they hum.
    pub mains_hz: Option<f64>,
    /// The channel that all this is of.
    pub channel: String,
    /// The verdict by each channel that was judged.
    pub channels: Vec<ChannelVerdict>,
    /// What the reader must know.
    pub warnings: Vec<String>,
    #[serde(skip)]
    pub(super) source: Source,
}

/// The samples that were judged.
#[derive(Debug, Clone)]
pub(super) struct Source {
    /// The place of the channel in its dataset, and of the samples in the channel.
    pub channel: usize,
    pub samples: std::ops::Range<usize>,
    /// The time of the first sample, and that from one to the next, in s.
    pub start: f64,
    pub period: f64,
    pub judgement: Judgement,
}

impl ChatterOptions {
    /// Judges a record of sound, acceleration, force or displacement.
    pub fn judge(&self, dataset: &Dataset) -> Result<Finding> {
        require(
            (1..=MAX_TEETH).contains(&self.teeth),
            format_args!("--teeth must be from 1 to {MAX_TEETH}"),
        )?;
        let speed = self.speed.map_or(0.0, Speed::si);
        require(
            speed > 0.0,
            "give the spindle's speed, as in --speed \"6000 rpm\"",
        )?;
        let mut channels = self.channels(dataset)?;
        let unjudged = channels.split_off(channels.len().min(MAX_CHANNELS)).len();
        let progress = Progress::new("Listening", 100 * channels.len() as u64);
        let mut sources = Vec::new();
        for (done, &channel) in (0..).zip(&channels) {
            sources.push(self.source(dataset, channel, speed, &|share| {
                progress.set(100 * done + (100.0 * share) as u64);
                !interrupt::requested()
            })?);
        }
        let name = |source: &Source| dataset.channels[source.channel].name.clone();
        let verdicts = sources.iter().map(|source| ChannelVerdict {
            name: name(source),
            verdict: source.judgement.verdict,
        });
        let verdicts = verdicts.collect();
        // Chatter need not show in every direction, so any channel that has it decides.
        let rank = |source: &Source| {
            let Judgement {
                verdict,
                tone,
                speed,
                ..
            } = &source.judgement;
            let ratio = tone.map_or(0.0, |tone| tone.ratio.min(1e6));
            let decided = (*verdict == Verdict::Chatter, *verdict == Verdict::Stable);
            (decided, speed.is_some(), (1e6 * ratio) as u64)
        };
        let source = sources.into_iter().rev().max_by_key(rank);
        let source = source.ok_or_else(|| dataset.error("there is no channel to judge"))?;
        let mut finding = Finding::new(name(&source), source, (speed, self.teeth), verdicts);
        finding.synthetic = dataset.is_synthetic();
        finding.warnings.extend((unjudged > 0).then(|| {
            format!(
                "Only the first {MAX_CHANNELS} channels were judged; name another with --channel."
            )
        }));
        Ok(finding)
    }

    /// The places of the channels to judge.
    fn channels(&self, dataset: &Dataset) -> Result<Vec<usize>> {
        let places = |wanted: &dyn Fn(&Channel) -> bool| -> Vec<usize> {
            let all = 0..dataset.channels.len();
            all.filter(|&it| wanted(&dataset.channels[it])).collect()
        };
        if let Some(name) = &self.channel {
            let named = dataset.channel(name)?;
            return Ok(places(&|channel| std::ptr::eq(channel, named)));
        }
        let in_time = |it: &Channel| it.abscissa.domain == Domain::Time && it.imaginary.is_none();
        let vibrates = |it: &Channel| it.dimension().is_some_and(|it| VIBRATIONS.contains(&it));
        // The last choice lets the first channel explain why it is no record.
        let choices = [
            places(&|it| in_time(it) && vibrates(it)),
            places(&in_time),
            places(&|_| true),
        ];
        Ok(choices
            .into_iter()
            .find(|choice| !choice.is_empty())
            .unwrap_or_default())
    }

    fn source(
        &self,
        dataset: &Dataset,
        place: usize,
        speed: f64,
        go_on: &dyn Fn(f64) -> bool,
    ) -> Result<Source> {
        let channel = &dataset.channels[place];
        let (period, values) = (
            dataset.sample_rate(channel)?.recip(),
            dataset.complete(channel)?,
        );
        let first = channel.position(0);
        let index =
            |time: Time| (((time.si() - first) / period).round() as usize).min(values.len());
        let samples = (self.time).map_or(0..values.len(), |it| index(it.from)..index(it.to));
        let judged = judge(&values[samples.clone()], period, (speed, self.teeth), go_on);
        let judgement = judged.map_err(|unfit| {
            let remedy = match unfit {
                Unfit::TooShort(_) if self.time.is_some() => "; check --time and --speed",
                Unfit::TooShort(_) => "; check --speed and the time axis, or record for longer",
                Unfit::TooSlow(_) => "; check --speed and the time axis, or sample faster",
                Unfit::TooFast(_) => "; check --speed and the time axis, or sample more slowly",
                _ => "",
            };
            dataset.error(format!("`{}`: {unfit}{remedy}", channel.name))
        })?;
        Ok(Source {
            channel: place,
            start: first + samples.start as f64 * period,
            samples,
            period,
            judgement,
        })
    }
}

impl Finding {
    fn new(
        channel: String,
        source: Source,
        (nominal, teeth): (f64, usize),
        channels: Vec<ChannelVerdict>,
    ) -> Self {
        let (judgement, rpm) = (&source.judgement, |speed| Speed(speed).rpm());
        let chatter = judgement
            .tone
            .filter(|_| judgement.verdict == Verdict::Chatter);
        let speed = judgement.speed.unwrap_or(nominal);
        let better = chatter.map(|tone| better_speeds(tone.frequency, speed, teeth));
        let (lowest, highest) = judgement.speed_range;
        Self {
            version: 1,
            synthetic: false,
            verdict: judgement.verdict,
            chatter_frequency_hz: chatter.map(|tone| tone.frequency),
            onset_s: chatter.map(|tone| source.start + tone.span.0),
            better_speeds_rpm: better.into_iter().flatten().map(rpm).collect(),
            tone_frequency_hz: judgement.tone.map(|tone| tone.frequency),
            tone_ratio: judgement.tone.map(|tone| tone.ratio),
            speed_rpm: judgement.speed.map(rpm),
            speed_range_rpm: judgement.speed.map(|_| (rpm(lowest), rpm(highest))),
            nominal_speed_rpm: rpm(nominal),
            teeth,
            cutting_s: (
                source.start + judgement.cutting.0,
                source.start + judgement.cutting.1,
            ),
            mains_hz: judgement.mains,
            channel,
            channels,
            warnings: warnings(judgement, source.period, speed * teeth as f64),
            source,
        }
    }
}

/// `passing` is the teeth's frequency in rad/s.
fn warnings(judgement: &Judgement, period: f64, passing: f64) -> Vec<String> {
    let hertz = |frequency: f64| format!("{} Hz", significant(frequency, 4));
    let speed = match (judgement.speed, judgement.other_speed) {
        (_, Some(other)) => Some(format!(
            "The lines are the harmonics of about {}; check --speed and --teeth.",
            Speed(other)
        )),
        (None, None) => Some(format!(
            "No harmonics of the cutter show within {}% of the speed; check --speed and --teeth, \
             and that the tool cuts in this record.",
            100.0 * SPEED_TOLERANCE
        )),
        (Some(_), None) => None,
    };
    let tone = judgement.tone.and_then(|tone| match judgement.verdict {
        Verdict::Chatter if tone.alternates => Some(format!(
            "The tone at {} lies on a harmonic of the spindle, as period doubling does. Runout so \
             large that a tooth misses the work sounds the same, so measure it.",
            hertz(tone.frequency)
        )),
        Verdict::Stable => {
            let cutting = judgement.cutting.1 - judgement.cutting.0;
            let lasts = tone.span.1 - tone.span.0 > 0.4 * cutting;
            (lasts && tone.ratio > NOTABLE).then(|| {
                format!(
                    "The tone at {} is too small or too unsteady to be called chatter, but the \
                     cut may be near its limit; look at the surface.",
                    hertz(tone.frequency)
                )
            })
        }
        _ if !tone.has_sidebands && judgement.speed.is_some() => Some(format!(
            "The teeth do not modulate the tone at {}, so a pump or a drive could also make it. \
             To rule that out, start the record a second before the tool enters the work.",
            hertz(tone.frequency)
        )),
        _ => None,
    });
    let machine = judgement.machine_tone.map(|frequency| {
        format!(
            "A tone at {} is left out, since it also sounds with the tool in the air.",
            hertz(frequency)
        )
    });
    let is_narrow = period.recip() < f64::max(4000.0, passing);
    let band = (is_narrow && judgement.verdict != Verdict::Chatter).then(|| {
        format!(
            "At this sample rate, chatter above {} would be missed or misplaced.",
            hertz(0.44 / period)
        )
    });
    [speed, tone, machine, band].into_iter().flatten().collect()
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.synthetic {
            writeln!(f, "From synthetic data.\n")?;
        }
        let rpm = |speed: f64| significant(speed, 4);
        let mut rows = vec![["Verdict".into(), self.verdict.name().to_owned()]];
        let mut row = |name: &str, value: Option<String>| {
            rows.extend(value.map(|value| [name.to_owned(), value]));
        };
        let tone = self
            .tone_frequency_hz
            .zip(self.tone_ratio)
            .map(|(frequency, ratio)| {
                let size = match ratio.is_finite() {
                    true => format!("{} times the strongest harmonic", significant(ratio, 2)),
                    false => "with no harmonic beside it".into(),
                };
                format!("{} Hz, {size}", significant(frequency, 4))
            });
        row(
            if self.onset_s.is_some() {
                "Chatter"
            } else {
                "Loudest other tone"
            },
            tone,
        );
        row(
            "Began",
            self.onset_s.map(|onset| match onset == self.source.start {
                true => "before the record".into(),
                false => format!("at {onset:.2} s"),
            }),
        );
        let speed = self
            .speed_rpm
            .zip(self.speed_range_rpm)
            .map(|(speed, (lowest, highest))| {
                let off = 100.0 * (speed / self.nominal_speed_rpm - 1.0);
                let range = match rpm(lowest) == rpm(highest) {
                    true => String::new(),
                    false => format!(", from {} to {}", rpm(lowest), rpm(highest)),
                };
                format!("{} rpm ({off:+.2}%){range}", rpm(speed))
            });
        row("True speed", speed);
        let better: Vec<String> = self.better_speeds_rpm.iter().copied().map(rpm).collect();
        row(
            "Speeds to try",
            (!better.is_empty()).then(|| format!("{} rpm", better.join(", "))),
        );
        row(
            "Mains hum",
            self.mains_hz.map(|mains| format!("{mains} Hz, left out")),
        );
        let others = self
            .channels
            .iter()
            .filter(|channel| channel.name != self.channel);
        let others: Vec<String> = others
            .map(|it| format!("{}: {}", it.name, it.verdict.name()))
            .collect();
        row(
            "Channel",
            (!others.is_empty()).then(|| format!("{} ({})", self.channel, others.join("; "))),
        );
        write_columns(f, &rows)
    }
}
