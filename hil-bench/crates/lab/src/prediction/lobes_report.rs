//! What `lobes` prints and writes.

use std::fmt;
use std::path::PathBuf;

use plot::{Axis, Color, Figure, Layer, Marker, Panel};
use serde::Serialize;
use sim_core::stability::{Kind, Method};
use units::{Length, Speed, significant};

use super::chart::depth_range;
use super::lobes::Demands;
use super::map::ModulusMap;
use super::pass::PassReport;
use super::{ControlReport, Curve, Finish, Lobes, Prediction, RESULT_VERSION};
use super::{lobes_panel, method_name, watched};
use crate::error::Result;
use crate::interrupt;
use crate::output::{Cell, Files};

#[derive(Debug, Serialize)]
struct Compared {
    method: Method,
    #[serde(flatten)]
    lobes: Lobes,
}

/// The lobes of a set-up, with those that they are compared with.
#[derive(Debug, Serialize)]
pub struct LobesReport {
    version: u32,
    method: Method,
    tolerance: f64,
    #[serde(flatten)]
    demands: Demands,
    #[serde(flatten)]
    lobes: Lobes,
    support: Option<ControlReport>,
    unsupported: Option<Lobes>,
    compared: Vec<Compared>,
    map: Option<ModulusMap>,
    pub(super) pass: Option<PassReport>,
    interrupted: bool,
    /// What the reader must know.
    pub warnings: Vec<String>,
    files: Vec<PathBuf>,
    /// The cut as it is set, in rpm and m.
    #[serde(skip)]
    cut: (f64, f64),
    #[serde(skip)]
    top: Option<f64>,
}

impl LobesReport {
    /// Solves at `speeds` in rad/s, with progress, until done or interrupted. The chart ends at a
    /// depth `top` in m, if one is given. Fails with the reason if no speed has an answer.
    pub(super) fn new(
        prediction: &Prediction,
        speeds: &[f64],
        demands: Demands,
        compare: &[Method],
        top: Option<f64>,
    ) -> std::result::Result<Self, String> {
        let mut warnings = Vec::new();
        let mut solve = |label: &str, prediction: &Prediction, demands: Option<Demands>| {
            let lobes = watched(label, speeds.len() as u64, |watch| {
                prediction.lobes_for(demands, speeds, watch)
            });
            if let Some(first) = lobes.refused.first() {
                let (count, speed) = (lobes.refused.len(), Speed::from_rpm(first.speed_rpm));
                warnings.push(format!(
                    "{label}: no answer at {count} of the speeds. At {speed}, {}.",
                    first.reason
                ));
            }
            lobes
        };
        let lobes = solve("Lobes", prediction, Some(demands));
        if let (None, Some(first)) = (lobes.boundary.first(), lobes.refused.first()) {
            let speed = Speed::from_rpm(first.speed_rpm);
            return Err(format!("at {speed}, {}", first.reason));
        }
        let unsupported = prediction
            .without_support()
            .map(|alone| solve("Lobes without the support", &alone, None));
        let other = |&method: &Method| Compared {
            method,
            lobes: solve(
                &format!("Lobes by the {} method", method_name(method)),
                &prediction.by(method),
                None,
            ),
        };
        let compared = compare.iter().map(other).collect();
        let support = ControlReport::new(&prediction.system, Some(prediction.cut.tooth_period()))
            .map_err(|refusal| refusal.to_string())?;
        if support.as_ref().is_some_and(|support| !support.stable) {
            warnings.push("The support is unstable by itself, so no depth is stable; `hil-bench tune` finds settings that are.".to_owned());
        }
        Ok(Self {
            version: RESULT_VERSION,
            method: prediction.options.method,
            tolerance: prediction.options.tolerance,
            demands,
            lobes,
            support,
            unsupported,
            compared,
            map: None,
            pass: None,
            interrupted: false,
            warnings,
            files: Vec::new(),
            cut: (Speed(prediction.cut.speed).rpm(), prediction.cut.depth),
            top,
        })
    }

    /// The depth at the top of the chart, in m.
    pub fn top(&self) -> f64 {
        self.top.unwrap_or_else(|| depth_range(&self.curves()).1)
    }

    /// The depths that the result speaks of, in m: each limit, and those of the map.
    pub fn depths(&self) -> Vec<f64> {
        let limits = self
            .lobes
            .boundary
            .iter()
            .map(|point| self.lobes.stable_depth(point));
        limits
            .chain(self.map.iter().flat_map(|map| &map.depths_m).copied())
            .collect()
    }

    /// Adds the modulus map.
    pub fn add_map(&mut self, map: ModulusMap) {
        if map.gaps() > 0 {
            self.warnings.push(format!(
                "{} points of the map have no answer, and are left empty.",
                map.gaps()
            ));
        }
        self.map = Some(map);
    }

    fn named(&self) -> Vec<(String, &Lobes)> {
        let name = |method| match (self.unsupported.is_some(), self.compared.is_empty()) {
            (true, true) => "supported".to_owned(),
            (true, false) => format!("supported, {}", method_name(method)),
            (false, _) => method_name(method).to_owned(),
        };
        let mut named = vec![(name(self.method), &self.lobes)];
        named.extend(
            self.unsupported
                .iter()
                .map(|lobes| ("unsupported".to_owned(), lobes)),
        );
        named.extend(self.compared.iter().map(|it| (name(it.method), &it.lobes)));
        named
    }

    fn curves(&self) -> Vec<Curve<'_>> {
        self.named()
            .into_iter()
            .map(|(name, lobes)| Curve::new(name, lobes))
            .collect()
    }

    fn figure(&self, title: String) -> Figure {
        let mut figure = Figure::new(title);
        if let Some(support) = &self.support {
            figure = figure.note(format!(
                "Support: {}. Static stiffness {}.",
                support.setting(),
                support.price()
            ));
        }
        self.warnings.iter().fold(figure, Figure::note)
    }

    /// The chatter frequency and the form error along the boundary, where there are any.
    fn panels_at_limit(&self) -> impl Iterator<Item = Panel> {
        let panel = |axis: Axis, value: fn(Finish) -> Option<f64>| {
            let points = self.lobes.boundary.iter();
            let points: Vec<_> = points
                .map(|point| {
                    (
                        point.speed_rpm,
                        point.finish.and_then(value).unwrap_or(f64::NAN),
                    )
                })
                .collect();
            points.iter().any(|point| point.1.abs() > 0.0).then(|| {
                Panel::new(Axis::new("Spindle speed", "rpm"), axis)
                    .height(130)
                    .with(Layer::line(points))
            })
        };
        let frequency = panel(Axis::new("Chatter", "Hz"), |it| it.chatter_frequency_hz);
        let error = panel(Axis::new("Form error", "µm").scaled(1e6), |it| {
            it.form_error_m
        });
        let titles = [
            "Frequency at the limit",
            "Material left on the wall at the limit",
        ];
        [frequency, error]
            .into_iter()
            .zip(titles)
            .filter_map(|(panel, title)| Some(panel?.title(title)))
    }

    /// Writes the tables, the charts and the JSON of the set-up called `name`.
    pub fn write(&mut self, files: &Files, name: &str) -> Result<()> {
        self.interrupted = interrupt::requested();
        if self.interrupted {
            self.warnings
                .push("Interrupted: some speeds are missing.".to_owned());
        }
        let mut panel = lobes_panel(&self.curves(), self.top);
        band_layers(&self.lobes)
            .into_iter()
            .for_each(|layer| panel.push(layer));
        if let Some(most) = self.demands.max_form_error_m {
            let points = self
                .lobes
                .boundary
                .iter()
                .filter_map(|it| Some((it.speed_rpm, it.tolerated_depth_m?)));
            panel.push(
                Layer::line(points)
                    .color(Color::Purple)
                    .label(format!("form error within {}", Length(most))),
            );
        }
        let best = self
            .lobes
            .best
            .iter()
            .map(|best| (best.speed_rpm, best.depth_m));
        panel.push(
            Layer::markers(best, Marker::Diamond)
                .color(Color::Black)
                .label("best speeds"),
        );
        if let [first, .., last] = &self.lobes.boundary[..]
            && (first.speed_rpm..=last.speed_rpm).contains(&self.cut.0)
            && self.cut.1 <= self.top()
        {
            panel.push(
                Layer::markers([self.cut], Marker::Cross)
                    .color(Color::Black)
                    .label("the cut as set"),
            );
        }
        let note = format!(
            "Predicted by the {} method. The shaded depths chatter.",
            method_name(self.method)
        );
        let mut paths = vec![
            files.svg(
                "svg",
                &self.panels_at_limit().fold(
                    self.figure(format!("Stability lobes: {name}"))
                        .note(note)
                        .panel(panel),
                    Figure::panel,
                ),
            )?,
        ];

        let mut table = files.csv(
            "csv",
            &[
                "curve",
                "speed_rpm",
                "band",
                "unstable_from_m",
                "unstable_to_m",
                "kind",
                "chatter_frequency_hz",
                "steady_vibration_m",
                "peak_force_n",
                "form_error_m",
                "safe_depth_m",
            ],
        )?;
        for (curve, lobes) in self.named() {
            for point in &lobes.boundary {
                for index in 0..point.unstable.len().max(1) {
                    let band = point.unstable.get(index);
                    let (from, to) = (band.map(|it| it.from_m), band.and_then(|band| band.to_m));
                    let kind = band.map(|it| it.kind).map(Kind::name);
                    let finish = point.finish.filter(|_| index == 0).unwrap_or_default();
                    table.row([
                        Cell::from(&curve),
                        point.speed_rpm.into(),
                        (index + 1).into(),
                        from.into(),
                        to.into(),
                        kind.into(),
                        finish.chatter_frequency_hz.into(),
                        finish.steady_vibration_m.into(),
                        finish.peak_force_n.into(),
                        finish.form_error_m.into(),
                        point.band.map(|it| it.safe_depth_m).into(),
                    ])?;
                }
            }
        }
        paths.push(table.finish()?);

        if let Some(map) = &self.map {
            let figure = self.figure(format!("Growth in a tooth period: {name}"));
            paths.push(files.svg(
                "map.svg",
                &figure.panel(map.panel(&Curve::new("boundary", &self.lobes))),
            )?);
            let mut table = files.csv("map.csv", &["speed_rpm", "depth_m", "modulus"])?;
            for (speed, column) in map.speeds_rpm.iter().zip(&map.modulus) {
                map.depths_m
                    .iter()
                    .zip(column)
                    .try_for_each(|(depth, modulus)| table.row([*speed, *depth, *modulus]))?;
            }
            paths.push(table.finish()?);
        }
        if let Some(pass) = &self.pass {
            paths.extend(pass.write(files, name)?);
        }
        paths.push(files.path("json"));
        self.files = paths;
        files.json("json", self).map(drop)
    }
}

fn speeds(count: usize) -> String {
    format!("{count} speed{}", if count == 1 { "" } else { "s" })
}

impl fmt::Display for LobesReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, lobes) in self
            .named()
            .into_iter()
            .filter(|(_, lobes)| !lobes.boundary.is_empty())
        {
            writeln!(f, "Lobes ({name}) at {}", speeds(lobes.boundary.len()))?;
            match lobes.lowest() {
                Some(point) => {
                    let (depth, kind) = (
                        Length(lobes.stable_depth(point)),
                        point.kind.map_or("", Kind::name),
                    );
                    writeln!(
                        f,
                        "  lowest limit    {depth} at {} ({kind})",
                        Speed::from_rpm(point.speed_rpm)
                    )?;
                }
                None => writeln!(
                    f,
                    "  stable at every speed up to {}",
                    Length(lobes.max_depth_m)
                )?,
            }
            for (index, best) in lobes.best.iter().enumerate() {
                let heading = if index == 0 { "best speeds" } else { "" };
                let beyond = if best.depth_m >= lobes.max_depth_m {
                    " or more"
                } else {
                    ""
                };
                write!(
                    f,
                    "  {heading:15} {}: {}{beyond}",
                    Speed::from_rpm(best.speed_rpm),
                    Length(best.depth_m)
                )?;
                if let Some(rate) = best.removal_rate_m3_per_s {
                    write!(f, ", {} cm³/min", significant(rate * 6e7, 3))?;
                }
                if let Some(ratio) = best.removal_ratio {
                    write!(
                        f,
                        ", {} times the removal rate as set",
                        significant(ratio, 3)
                    )?;
                }
                writeln!(f)?;
                if let Some(summary) = best.finish.and_then(|finish| finish.summary()) {
                    writeln!(f, "  {:17} {summary}", "")?;
                }
            }
            let safe = lobes
                .boundary
                .iter()
                .filter_map(|it| Some(it.band?.safe_depth_m));
            if let Some(depth) = safe.reduce(f64::min) {
                writeln!(
                    f,
                    "  always safe     {}, at every speed and for every model within the uncertainties",
                    Length(depth)
                )?;
            }
            let islands = lobes
                .boundary
                .iter()
                .filter(|point| point.unstable.iter().any(|band| band.to_m.is_some()))
                .count();
            if islands > 0 {
                writeln!(
                    f,
                    "  islands         at {} a deeper cut is stable again",
                    speeds(islands)
                )?;
            }
            if let Some(error) = lobes.largest_period_error().filter(|error| *error > 1e-9) {
                writeln!(
                    f,
                    "  rational τ/h    changes the support's period by at most {error:.1e}"
                )?;
            }
        }
        self.pass.iter().try_for_each(|pass| pass.fmt(f))?;
        if let Some(support) = &self.support {
            writeln!(
                f,
                "The support leaves a static stiffness of {}",
                support.price()
            )?;
        }
        super::write_footer(f, &self.warnings, &self.files)
    }
}

/// The band of `lobes` and its lower edge, if they have one.
fn band_layers(lobes: &Lobes) -> Vec<Layer> {
    let banded = || (lobes.boundary.iter()).filter_map(|it| Some((it.speed_rpm, it.band?)));
    if banded().next().is_none() {
        return Vec::new();
    }
    let band = banded().map(|(speed, it)| (speed, it.safe_depth_m, it.highest_depth_m));
    let safe = banded().map(|(speed, it)| (speed, it.safe_depth_m));
    vec![
        Layer::band(band).color(Color::Grey).label("uncertain"),
        Layer::line(safe)
            .color(Color::Green)
            .label("safe throughout"),
    ]
}
