//! The measured receptances at the point that cuts, with no modes fitted to them.

use formats::Dataset;
use sim_core::Axis;
use sim_core::identification::{Receptance, ResponseKind};
use units::Time;

use super::gather;
use super::group::freedom;
use super::measured::{Link, Measured};
use super::options::CurveOptions;
use crate::error::{Error, Result, require};

/// The fewest lines that can show a peak.
const FEWEST_LINES: usize = 24;
/// The least [`Receptance::lag_at_peaks`] of a driving point.
const LEAST_LAG: f64 = 0.4;

impl CurveOptions {
    /// The receptances in x and y of `datasets`, at the point of the first curve. One or two curves
    /// without points are taken to be along x and y.
    pub fn receptances(
        &self,
        datasets: &[Dataset],
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Receptance>> {
        let mut curves = gather::curves(datasets, self, warnings)?;
        if curves.len() <= 2 && curves.iter().all(|curve| curve.link.is_none()) {
            for (curve, axis) in curves.iter_mut().zip(["x", "y"]) {
                curve.link = axis.parse::<Link>().ok();
                warnings.push(format!(
                    "{}: taken as a driving point along {axis}; if it is not, give --points",
                    curve.name
                ));
            }
        }
        let (mut receptances, mut tip) = (Vec::<Receptance>::new(), None);
        for mut curve in curves {
            let name = curve.name.clone();
            let link = curve.link.take().ok_or_else(|| {
                Error::input(format!(
                    "{name}: say where each curve was measured, as in --points x,y"
                ))
            })?;
            let ((response, output), (force, input)) =
                (freedom(&link.response), freedom(&link.force));
            let tip = tip.get_or_insert(response.clone());
            if response != *tip || force != *tip || output == Axis::Z || input == Axis::Z {
                warnings.push(format!(
                    "{name}: left out, as it is not in x and y at point {tip}"
                ));
                continue;
            }
            require(
                receptances
                    .iter()
                    .all(|receptance| receptance.axes() != (output, input)),
                format_args!("{name}: another curve is {output}/{input} too; correct --points"),
            )?;
            let receptance = self.receptance(curve, link.sign(), (output, input));
            receptances.push(receptance.map_err(|error| Error::input(format!("{name}: {error}")))?);
        }
        Ok(receptances)
    }

    fn receptance(
        &self,
        mut curve: Measured,
        sign: f64,
        axes: (Axis, Axis),
    ) -> std::result::Result<Receptance, String> {
        let kind: ResponseKind = (curve.kind.filter(|_| curve.calibrated)).ok_or(
            "its units are unknown or are not motion over force; give --unit or --sensitivity",
        )?;
        curve
            .response
            .convert(0, self.delay.map_or(0.0, Time::si), sign);
        let (lower, upper) = (self.band).map_or(curve.covers, |it| (it.from.si(), it.to.si()));
        let receptance = Receptance::new(&curve.response, kind, axes, |it| {
            (lower..=upper).contains(&it)
        });
        let (lines, lag) = (receptance.frequencies().len(), receptance.lag_at_peaks());
        let axis = axes.0;
        match () {
            _ if lines < FEWEST_LINES || lag.is_nan() => Err(format!(
                "only {lines} lines of the band stand clear of the noise, and {FEWEST_LINES} are \
                 needed; check --band"
            )),
            _ if axes.0 != axes.1 || lag > LEAST_LAG => Ok(receptance),
            _ if lag < -LEAST_LAG => Err(format!(
                "its peaks lead the force, which those of a driving point cannot; if the sensor \
                 faced the hammer, turn it round in --points, as in `-{axis}/{axis}`, and otherwise \
                 check its unit"
            )),
            _ => Err(
                "its shape is not that of a driving point; check its unit, --band and --delay"
                    .into(),
            ),
        }
    }
}
