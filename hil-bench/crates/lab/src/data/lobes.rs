//! Lobes straight from measured curves, beside those of the modes: the work of `lobes --frf`.

use std::fmt;
use std::path::PathBuf;

use formats::{Dataset, ReadOptions};
use plot::{Axis, Color, Figure, Layer, Panel};
use serde::Serialize;
use sim_core::cutting::{Cut, Process};
use sim_core::identification::Receptance;
use sim_core::zero_order::{FEWEST_TEETH_IN_CUT, ZeroOrder, teeth_in_cut};
use units::{Length, Speed, significant};

use super::modal::CurveOptions;
use super::results::titled;
use crate::config::{Document, Setup};
use crate::error::{Error, Result};
use crate::interrupt;
use crate::output::{Cell, Folder};
use crate::prediction::{Curve, Lobes, Prediction, SolverOptions, watched, write_footer};

/// The lobes disagree if their lowest depths differ by more than this.
const AGREEMENT: f64 = 0.05;
/// A set-up must have a plant. This one stands in where there are only curves, and is never solved.
const STAND_IN: &str = r#"mode = [
    { direction = "x", frequency = "100 Hz", damping_ratio = 0.5, mass = "1000 kg" },
    { direction = "y", frequency = "100 Hz", damping_ratio = 0.5, mass = "1000 kg" },
]"#;

/// Which lobes to draw from measured curves.
#[derive(Debug, Clone, Default)]
pub struct MeasuredLobesOptions {
    /// How to get the curves.
    pub curves: CurveOptions,
    /// Rising spindle speeds. Default: 400 from half to twice cut.speed.
    pub speeds: Option<Vec<Speed>>,
    /// How to solve for the lobes of the set-up's modes.
    pub solver: SolverOptions,
}

/// The boundary at one speed. Both numbers are `None` if no depth chatters within the band.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct MeasuredPoint {
    /// The spindle speed.
    pub speed_rpm: f64,
    /// The lowest unstable depth.
    pub critical_depth_m: Option<f64>,
    /// The frequency of the chatter there.
    pub chatter_frequency_hz: Option<f64>,
}

/// The lobes of measured curves.
#[derive(Debug, Clone, Serialize)]
pub struct MeasuredLobes {
    version: u32,
    method: &'static str,
    /// Whether any of the curves called itself synthetic.
    pub synthetic: bool,
    /// The band in which chatter was looked for.
    pub band_hz: (f64, f64),
    /// Whether the method holds for this cut.
    pub in_range: bool,
    /// The boundary at each speed.
    pub boundary: Vec<MeasuredPoint>,
    /// The lobes of the set-up's modes, if it has any.
    pub modal: Option<Lobes>,
    /// By what share the lowest depth of those exceeds that of the curves.
    pub modal_difference: Option<f64>,
    /// What the reader must know.
    pub warnings: Vec<String>,
    /// The result files.
    pub files: Vec<PathBuf>,
}

impl MeasuredLobesOptions {
    /// The lobes of the cut in `document` on the curves in `datasets`.
    pub fn lobes(&self, mut document: Document, datasets: &[Dataset]) -> Result<MeasuredLobes> {
        let has_plant = document.get("plant").is_some();
        if !has_plant {
            let plant: toml::Table = STAND_IN.parse().map_err(Error::input)?;
            (document.set("plant", plant.into())).map_err(|problem| document.locate(problem))?;
        }
        let prediction = Prediction::of(&Setup::new(document)?, self.solver.options()?)?;
        let speeds = prediction.speeds_or_around(self.speeds.as_deref(), 400)?;
        let mut warnings = Vec::new();
        let curves = self.curves.receptances(datasets, &mut warnings)?;
        let method = ZeroOrder::new(&curves)
            .ok_or_else(|| Error::input("the curves have no band in x and y in common"))?;
        let point = |&speed: &f64| {
            let boundary = method.boundary(&Cut {
                speed,
                ..prediction.cut
            });
            MeasuredPoint {
                speed_rpm: Speed(speed).rpm(),
                critical_depth_m: boundary.map(|it| it.depth),
                chatter_frequency_hz: boundary.map(|it| it.frequency),
            }
        };
        let steps = speeds.len() as u64;
        let boundary = watched("Lobes of the curves", steps, |watch| {
            speeds.iter().take_while(|_| watch()).map(point).collect()
        });
        // The curves are of the structure alone.
        let bare = prediction.without_support();
        warnings.extend(
            bare.is_some()
                .then(|| "both kinds of lobes leave out the support".into()),
        );
        let modal = has_plant.then(|| {
            let bare = bare.as_ref().unwrap_or(&prediction);
            watched("Lobes of the modes", steps, |watch| {
                bare.lobes_watched(&speeds, watch)
            })
        });
        let out_of_range = out_of_range(&prediction.cut);
        let mut lobes = MeasuredLobes {
            version: 1,
            method: "zero-order",
            synthetic: datasets.iter().any(Dataset::is_synthetic),
            band_hz: method.band(),
            in_range: out_of_range.is_none(),
            boundary,
            modal,
            modal_difference: None,
            warnings,
            files: Vec::new(),
        };
        lobes.warnings.extend(out_of_range);
        lobes.check(&curves, &prediction.cut);
        Ok(lobes)
    }

    /// Reads the curves at `paths`, and leaves the chart and the table in `folder`.
    pub fn run(
        &self,
        document: Document,
        (paths, read): (&[PathBuf], &ReadOptions),
        folder: &Folder,
    ) -> Result<MeasuredLobes> {
        let name = document.name();
        let mut lobes = self.lobes(document, &super::read::all(paths, read)?)?;
        if interrupt::requested() {
            lobes
                .warnings
                .push("interrupted: some speeds are missing".into());
        }
        let files = folder.files(&format!("{name}-measured-lobes"))?;
        let header = ["speed_rpm", "critical_depth_m", "chatter_frequency_hz"];
        let mut table = files.csv("csv", &header)?;
        for it in &lobes.boundary {
            table.row(
                [
                    Some(it.speed_rpm),
                    it.critical_depth_m,
                    it.chatter_frequency_hz,
                ]
                .map(Cell::from),
            )?;
        }
        let figure = lobes.figure(&name, self.solver.max_depth.map(Length::si));
        lobes.files = vec![
            files.svg("svg", &figure)?,
            table.finish()?,
            files.path("json"),
        ];
        files.json("json", &lobes)?;
        Ok(lobes)
    }
}

/// Why the mean force does not stand for this cut, if it does not.
fn out_of_range(cut: &Cut) -> Option<String> {
    let cause = match teeth_in_cut(cut) {
        teeth if teeth < FEWEST_TEETH_IN_CUT - 1e-9 => format!(
            "at this low immersion {} teeth cut on average, and it needs {FEWEST_TEETH_IN_CUT}; it \
             misses the lobes of period doubling",
            significant(teeth, 2)
        ),
        _ if !cut.has_equal_pitch() => "with unequal pitch it can be off by a factor of two".into(),
        _ => return None,
    };
    Some(format!(
        "the zero-order method is out of its range: {cause}, so trust the lobes of fitted modes"
    ))
}

impl MeasuredLobes {
    /// The point with the lowest critical depth.
    pub fn lowest(&self) -> Option<&MeasuredPoint> {
        let depth = |point: &MeasuredPoint| point.critical_depth_m.unwrap_or(f64::INFINITY);
        let lowest = self
            .boundary
            .iter()
            .min_by(|a, b| depth(a).total_cmp(&depth(b)));
        lowest.filter(|point| point.critical_depth_m.is_some())
    }

    fn lowest_modal(&self) -> Option<(f64, f64)> {
        let point = self.modal.as_ref()?.lowest()?;
        Some((point.speed_rpm, point.critical_depth_m?))
    }

    /// Compares the two kinds of lobes, and warns of what the `curves` leave out.
    fn check(&mut self, curves: &[Receptance], cut: &Cut) {
        let needed = match &cut.process {
            Process::Interrupted(cut) => vec![cut.direction],
            Process::Milling(_) => vec![sim_core::Axis::X, sim_core::Axis::Y],
        };
        for axis in needed {
            if curves.iter().all(|curve| curve.axes() != (axis, axis)) {
                self.warnings.push(format!(
                    "there is no curve along {axis}, so the structure is taken as rigid that way"
                ));
            }
        }
        let Some((depth, frequency)) =
            (self.lowest()).and_then(|it| it.critical_depth_m.zip(it.chatter_frequency_hz))
        else {
            return;
        };
        let (lower, upper) = self.band_hz;
        if frequency < 1.05 * lower || frequency > 0.98 * upper {
            self.warnings.push(format!(
                "the lowest depth is set at {} Hz, at the edge of the band; widen --band if a mode \
                 lies there, and narrow it if that is the sensor's drift",
                significant(frequency, 4)
            ));
        }
        let decay = curves
            .iter()
            .map(Receptance::window_decay)
            .fold(0.0, f64::max);
        if decay > 0.0 {
            self.warnings.push(format!(
                "the hits still ring at their end, so a window adds {}% to the damping ratio and \
                 these lobes are too deep; record for longer, or trust `modes`, which takes it out",
                significant(100.0 * decay / (std::f64::consts::TAU * frequency), 2)
            ));
        }
        self.modal_difference = self.lowest_modal().map(|(_, modal)| modal / depth - 1.0);
        if let Some(difference) = self.modal_difference.filter(|it| it.abs() > AGREEMENT) {
            let cause = match self.in_range {
                true => "the plant may be of another tool, or may fit these curves badly",
                false => "that is to be expected out of the method's range",
            };
            self.warnings.push(format!(
                "the lowest depth of the modes is {}% {} that of the curves; {cause}",
                significant(100.0 * difference.abs(), 2),
                if difference > 0.0 { "above" } else { "below" }
            ));
        }
    }

    /// Both kinds of lobes of the set-up called `name`, up to a depth `top` in m.
    pub fn figure(&self, name: &str, top: Option<f64>) -> Figure {
        let mut depths: Vec<f64> = self
            .boundary
            .iter()
            .filter_map(|it| it.critical_depth_m)
            .collect();
        depths.sort_by(f64::total_cmp);
        let fitted =
            (depths.last()).map(|last| (1.15 * last).min(2.5 * depths[depths.len() * 4 / 5]));
        let top = top.or(fitted).unwrap_or(0.01);
        let points = (self.boundary.iter())
            .map(|it| (it.speed_rpm, it.critical_depth_m.unwrap_or(f64::NAN)));
        let chatter = points
            .clone()
            .map(|(speed, depth)| (speed, depth.min(top), top));
        let depth = Axis::new("Depth of cut", "mm").scaled(1e3).range(0.0, top);
        let mut panel = Panel::new(Axis::new("Spindle speed", "rpm"), depth)
            .height(420)
            .with(Layer::band(chatter).color(Color::Orange))
            .with(
                Layer::line(points)
                    .color(Color::Red)
                    .width(2.0)
                    .label("measured curves"),
            );
        if let Some(modal) = &self.modal {
            let layers = Curve::new("modes", modal).layers(Color::Blue, 1.4);
            layers.into_iter().for_each(|layer| panel.push(layer));
        }
        let figure = titled(
            &format!("Stability lobes from measured curves: {name}"),
            self.synthetic,
        )
        .note("By the zero-order method. The shaded depths chatter.");
        self.warnings.iter().fold(figure, Figure::note).panel(panel)
    }
}

impl fmt::Display for MeasuredLobes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [lower, upper] = [self.band_hz.0, self.band_hz.1].map(|it| significant(it, 4));
        writeln!(
            f,
            "Lobes of the curves from {lower} to {upper} Hz, by the zero-order method"
        )?;
        let at =
            |speed: f64, depth: f64| format!("{} at {}", Length(depth), Speed::from_rpm(speed));
        let describe = |point: &MeasuredPoint| {
            let frequency = significant(point.chatter_frequency_hz?, 4);
            let place = at(point.speed_rpm, point.critical_depth_m?);
            Some(format!("{place}, with chatter at {frequency} Hz"))
        };
        let depth = |point: &&MeasuredPoint| point.critical_depth_m.unwrap_or(0.0);
        let deepest = self
            .boundary
            .iter()
            .max_by(|a, b| depth(a).total_cmp(&depth(b)));
        match self
            .lowest()
            .and_then(describe)
            .zip(deepest.and_then(describe))
        {
            Some((lowest, deepest)) => {
                writeln!(f, "  lowest limit    {lowest}\n  highest limit   {deepest}")?;
            }
            None => writeln!(f, "  no depth chatters within that band")?,
        }
        if let Some(((speed, depth), difference)) = self.lowest_modal().zip(self.modal_difference) {
            let (lowest, percent) = (at(speed, depth), 100.0 * difference);
            writeln!(
                f,
                "Lobes of the set-up's modes\n  lowest limit    {lowest} ({percent:+.1}%)"
            )?;
        }
        let notes: Vec<String> = self
            .warnings
            .iter()
            .map(|warning| format!("{warning}."))
            .collect();
        write_footer(f, &notes, &self.files)
    }
}
