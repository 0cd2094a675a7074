//! The critical depth over position and speed, and the best speeds for the whole pass.

use std::fmt;
use std::path::PathBuf;

use plot::{Axis, Color, Figure, Layer, Marker, Panel};
use serde::Serialize;
use sim_core::stability::Options;
use units::{Length, Speed};

use super::lobes::{BestSpeed, BoundaryPoint};
use super::{Lobes, Prediction, in_parallel, watched};
use crate::config::Setup;
use crate::error::Result;
use crate::output::{Cell, Files};

/// The positions, and the most speeds.
const POSITIONS: usize = 25;
const SPEEDS: usize = 61;
/// The depths are solved no finer than this.
const TOLERANCE: f64 = 2e-3;

/// The critical depths along a pass. docs/stability.md describes each key.
#[derive(Debug, Serialize)]
pub(super) struct PassReport {
    positions_m: Vec<f64>,
    #[serde(flatten)]
    supported: Depths,
    unsupported: Option<Depths>,
}

#[derive(Debug, Serialize)]
struct Depths {
    speeds_rpm: Vec<f64>,
    /// For each speed, the depth at each position. It is NaN where there is no answer.
    critical_depth_m: Vec<Vec<f64>>,
    /// For each speed, the lowest of those.
    worst_depth_m: Vec<f64>,
    best: Vec<BestSpeed>,
}

impl Depths {
    fn new(label: &str, along: &[Prediction], speeds: &[f64]) -> Self {
        let depth = |prediction: &Prediction, speed: f64| {
            let limit = prediction
                .solver(speed)
                .and_then(|mut solver| solver.critical_depth());
            limit.map_or(f64::NAN, |limit| {
                limit.map_or(prediction.options.max_depth, |limit| limit.depth)
            })
        };
        let column = |speed: f64| Vec::from_iter(along.iter().map(|place| depth(place, speed)));
        let solved = watched(label, speeds.len() as u64, |watch| {
            in_parallel(speeds, watch, column)
        });
        let (speeds_rpm, critical_depth_m): (Vec<_>, Vec<Vec<f64>>) = solved
            .into_iter()
            .map(|(speed, column)| (Speed(speed).rpm(), column))
            .unzip();
        // One place without an answer leaves the whole pass without one.
        let lowest = |column: &Vec<f64>| {
            column.iter().fold(f64::INFINITY, |lowest, depth| {
                if *depth < lowest || depth.is_nan() {
                    *depth
                } else {
                    lowest
                }
            })
        };
        let worst_depth_m: Vec<_> = critical_depth_m.iter().map(lowest).collect();
        let point = |(speed_rpm, depth): (&f64, &f64)| BoundaryPoint {
            speed_rpm: *speed_rpm,
            critical_depth_m: Some(*depth),
            ..BoundaryPoint::default()
        };
        let lobes = Lobes {
            boundary: speeds_rpm
                .iter()
                .zip(&worst_depth_m)
                .filter(|(_, depth)| !depth.is_nan())
                .map(point)
                .collect(),
            refused: Vec::new(),
            best: Vec::new(),
            max_depth_m: along[0].options.max_depth,
        };
        Self {
            best: lobes.peaks(&along[0].cut),
            speeds_rpm,
            critical_depth_m,
            worst_depth_m,
        }
    }
}

impl PassReport {
    /// That of `setup` at some of the `speeds` in rad/s, if its tool travels.
    pub fn new(setup: &Setup, speeds: &[f64], mut options: Options) -> Result<Option<Self>> {
        let Some(pass) = setup.model().pass() else {
            return Ok(None);
        };
        options.tolerance = options.tolerance.max(TOLERANCE);
        let position = |index: usize| {
            pass.start + (pass.end - pass.start) * index as f64 / (POSITIONS - 1) as f64
        };
        let (positions_m, start): (Vec<_>, _) = (
            (0..POSITIONS).map(position).collect(),
            setup.without_events(),
        );
        let along = positions_m
            .iter()
            .map(|position| Prediction::of(&start.at(*position)?, options));
        let along: Vec<_> = along.collect::<Result<_>>()?;
        let bare: Option<Vec<_>> = along.iter().map(Prediction::without_support).collect();
        let speeds = super::at_most(SPEEDS, speeds);
        Ok(Some(Self {
            positions_m,
            supported: Depths::new("Along the part", &along, &speeds),
            unsupported: bare
                .map(|bare| Depths::new("Along the part without the support", &bare, &speeds)),
        }))
    }

    fn named(&self) -> impl Iterator<Item = (&'static str, &Depths)> {
        let first = if self.unsupported.is_some() {
            "supported"
        } else {
            "unsupported"
        };
        let others = self
            .unsupported
            .iter()
            .map(|depths| ("unsupported", depths));
        [(first, &self.supported)].into_iter().chain(others)
    }

    /// Writes the chart and the table of the set-up called `name`.
    pub fn write(&self, files: &Files, name: &str) -> Result<[PathBuf; 2]> {
        let mut table = files.csv(
            "pass.csv",
            &["curve", "speed_rpm", "position_m", "critical_depth_m"],
        )?;
        let all = self
            .named()
            .flat_map(|(_, depths)| depths.critical_depth_m.concat());
        let mut all: Vec<_> = all.filter(|depth| *depth > 0.0).collect();
        all.sort_by(f64::total_cmp);
        let [lowest, highest] =
            [0, all.len() * 19 / 20].map(|place| all.get(place).copied().unwrap_or(1e-3));
        let speed = || Axis::new("Spindle speed", "rpm");
        let depth = || Axis::new("Critical depth", "mm").scaled(1e3);
        let mut worst = Panel::new(speed(), depth().from_zero())
            .title("The lowest critical depth of the whole pass")
            .height(230);
        let mut figure = Figure::new(format!("Stability along the part: {name}"))
            .note("Predicted, with the tool at rest at each position and the frequencies taken as exact. A blank place has no stable depth, or no answer.");
        for (index, (curve, depths)) in self.named().enumerate() {
            let Depths {
                speeds_rpm,
                critical_depth_m,
                ..
            } = depths;
            let shade = |speed: usize, position: usize| {
                Some(critical_depth_m[speed][position])
                    .filter(|depth| *depth > 0.0)
                    .unwrap_or(f64::NAN)
            };
            let shades = Layer::heat_map(
                speeds_rpm,
                &self.positions_m,
                shade,
                depth().log().range(lowest, highest.max(1.1 * lowest)),
            );
            let title = if curve == "supported" {
                "With the support"
            } else {
                "Without a support"
            };
            figure = figure.panel(
                Panel::new(speed(), Axis::new("Position", "mm").scaled(1e3))
                    .title(title)
                    .height(230)
                    .with(shades),
            );
            let line = speeds_rpm
                .iter()
                .copied()
                .zip(depths.worst_depth_m.iter().copied());
            worst.push(Layer::line(line).color(Color::nth(index)).label(curve));
            for (speed, column) in speeds_rpm.iter().zip(critical_depth_m) {
                for (position, depth) in self.positions_m.iter().zip(column) {
                    table.row([
                        Cell::from(curve),
                        (*speed).into(),
                        (*position).into(),
                        (*depth).into(),
                    ])?;
                }
            }
        }
        let best = self
            .supported
            .best
            .iter()
            .map(|best| (best.speed_rpm, best.depth_m));
        worst.push(
            Layer::markers(best, Marker::Diamond)
                .color(Color::Black)
                .label("best speeds"),
        );
        Ok([
            files.svg("pass.svg", &figure.panel(worst))?,
            table.finish()?,
        ])
    }
}

impl fmt::Display for PassReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [from, to] = [0, POSITIONS - 1].map(|place| Length(self.positions_m[place]));
        for (curve, depths) in self.named() {
            writeln!(f, "The whole pass from {from} to {to} ({curve})")?;
            if let Some(lowest) = depths.worst_depth_m.iter().copied().reduce(f64::min) {
                writeln!(f, "  lowest limit    {}", Length(lowest))?;
            }
            for (index, best) in depths.best.iter().enumerate() {
                let heading = if index == 0 { "best speeds" } else { "" };
                writeln!(
                    f,
                    "  {heading:15} {}: {}",
                    Speed::from_rpm(best.speed_rpm),
                    Length(best.depth_m)
                )?;
            }
        }
        Ok(())
    }
}
