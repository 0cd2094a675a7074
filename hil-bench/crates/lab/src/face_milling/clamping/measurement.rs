//! The measured pass on which the force is calibrated.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::PathBuf;

use formats::{Dataset, ReadOptions};
use serde::Deserialize;
use sim_core::Axis;
use sim_core::face_milling::clamping::{
    Coefficient, Gauge, Model, Reading, Signal, displacement_rms,
};
use units::{Dimension, Length, Time};

use super::tables::{Clamping, Zone, named};
use crate::config::check::{Checked, above, require, unused, within};
use crate::config::{Document, Problem};
use crate::error::Result;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CalibrationTable {
    clamping: String,
    fit: Option<Vec<Name>>,
    measurement: Vec<MeasurementTable>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Name {
    Kd,
    Mu2,
    Mu3,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MeasurementTable {
    zone: String,
    direction: Option<Axis>,
    position: Option<Length>,
    #[serde(default)]
    relative: bool,
    rms: Option<Length>,
    record: Option<PathBuf>,
    channel: Option<String>,
    start: Option<Time>,
}

/// What is to be fitted, and to what.
#[derive(Debug, Clone)]
pub(super) struct MeasuredPass {
    pub clamping: usize,
    pub free: Vec<Coefficient>,
    pub readings: Vec<Reading>,
    /// The zone of each reading.
    pub zones: Vec<usize>,
}

impl CalibrationTable {
    pub fn read(
        &self,
        document: &Document,
        clampings: &[Clamping],
        zones: &[Zone],
        reading: &ReadOptions,
    ) -> Result<MeasuredPass> {
        let locate = |problem: Problem| document.locate(problem.within("calibration"));
        let clamping = named(
            "clamping",
            &self.clamping,
            clampings.iter().map(|clamping| &clamping.name),
        )
        .map_err(locate)?;
        let fit = self.fit.as_deref().unwrap_or(&[Name::Kd]);
        let names = [Name::Kd, Name::Mu2, Name::Mu3]
            .into_iter()
            .zip(Coefficient::ALL);
        let mut pass = MeasuredPass {
            clamping,
            free: names
                .filter(|(name, _)| fit.contains(name))
                .map(|name| name.1)
                .collect(),
            readings: Vec::new(),
            zones: Vec::new(),
        };
        let count = self.measurement.len();
        require(
            (1..=100).contains(&count),
            "measurement",
            "give from 1 to 100",
        )
        .map_err(locate)?;
        if count < pass.free.len() {
            let (readings, unknowns) = (count, pass.free.len());
            let error =
                sim_core::face_milling::clamping::Error::TooFewReadings { readings, unknowns };
            return Err(locate(Problem::new("fit", error)));
        }

        let model = &clampings[clamping].model;
        let mut records = HashMap::new();
        for (index, row) in self.measurement.iter().enumerate() {
            let locate =
                |problem: Problem| locate(problem.within(format_args!("measurement.{index}")));
            let (zone, gauge) = row.gauge(zones, model).map_err(locate)?;
            let rms = match (row.rms, &row.record) {
                (Some(rms), None) => {
                    let stray = [
                        ("channel", row.channel.is_some()),
                        ("start", row.start.is_some()),
                    ];
                    unused(&stray, "only a `record` has this key").map_err(locate)?;
                    above("rms", rms, 0.0, 0.01).map_err(locate)?
                }
                (None, Some(path)) => {
                    let data = match records.entry(path) {
                        Entry::Occupied(known) => known.into_mut(),
                        Entry::Vacant(new) => {
                            new.insert(crate::data::read(&document.path(path), reading)?)
                        }
                    };
                    row.integrated(data, model, gauge.zone)?
                }
                _ => {
                    return Err(locate(Problem::new(
                        "",
                        "give either `rms` or an accelerometer `record`",
                    )));
                }
            };
            pass.readings.push(Reading { gauge, rms });
            pass.zones.push(zone);
        }
        Ok(pass)
    }
}

impl MeasurementTable {
    fn gauge(&self, zones: &[Zone], model: &Model) -> Checked<(usize, Gauge)> {
        let index = named("zone", &self.zone, zones.iter().map(|zone| &zone.name))?;
        let zone = [zones[index].from_m, zones[index].to_m];
        let axis = self.direction.unwrap_or(Axis::Z);
        let signal = if self.relative {
            unused(
                &[("position", self.position.is_some())],
                "a relative displacement moves with the tool",
            )?;
            Signal::Relative(axis)
        } else {
            let position = self.position.unwrap_or(Length((zone[0] + zone[1]) / 2.0));
            Signal::Part(
                axis,
                within("position", position, 0.0..=model.operation.length)?,
            )
        };
        Ok((index, Gauge { zone, signal }))
    }

    fn integrated(&self, data: &Dataset, model: &Model, zone: [f64; 2]) -> Result<f64> {
        let channel = match (&self.channel, &data.channels[..]) {
            (Some(name), _) => data.channel(name)?,
            (None, [only]) => only,
            _ => {
                return Err(data
                    .error(format!(
                        "name the measurement's `channel`, one of {}",
                        data.names()
                    ))
                    .into());
            }
        };
        let step = data.sample_rate(channel)?.recip();
        let acceleration = data.si(channel, Dimension::ACCELERATION)?;
        let first = channel.position(0);
        let start = self.start.map_or(first, Time::si);
        let window = zone.map(|position| start + model.operation.time_at(position) - first);
        let rms = displacement_rms(&acceleration, step, window, model.high_pass).ok_or_else(|| {
            data.error(format!(
                "the tool is in zone `{}` from {:.2} to {:.2} s, and the record runs from {first:.2} to \
                 {:.2} s. It must cover the zone, last at least {:.2} s, and be sampled well above the \
                 high-pass; check `start`",
                self.zone,
                first + window[0],
                first + window[1],
                first + step * acceleration.len() as f64,
                22.5 / model.high_pass
            ))
        })?;
        if rms < 1e-13 {
            return Err(data
                .error(format!(
                    "`{}` is silent in zone `{}`; check the channel",
                    channel.name, self.zone
                ))
                .into());
        }
        Ok(rms)
    }
}
