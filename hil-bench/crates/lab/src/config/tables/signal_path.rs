//! The model's signal path: the filter keys of `[actuator]`, and `[sensor]`.

use controller::settings::Timing;
use schemars::JsonSchema;
use serde::Deserialize;
use sim_core::Axis;
use sim_core::path::{Filter, MAX_SECTIONS, Section, SignalPath};
use units::{Frequency, Length, Ratio, Time};

use super::choice::Choice;
use crate::config::Problem;
use crate::config::check::{Checked, above, optional, require, unused, within};

/// The highest order of a low-pass.
const MAX_ORDER: u32 = 8;
/// The usual corner of the integration, as a share of the lowest natural frequency. Noise and aliases
/// grow with the inverse square of the corner, and the lead at that mode with the corner itself.
const CORNER: f64 = 0.2;

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Quantity {
    Displacement,
    Acceleration,
}

/// A filter along one axis. Each key replaces the one that holds for all axes.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FilterTable {
    /// The pure delay, which need not be a whole number of samples.
    pub delay: Option<Time>,
    /// Where a Butterworth low-pass has fallen by 3 dB.
    pub bandwidth: Option<Frequency>,
    /// The order of that low-pass, from 1 to 8. Default 1 for an actuator, 2 for a sensor.
    pub order: Option<u32>,
    /// The corner f of the eddy currents' roll-off, 1 / (1 + √(s / 2πf)).
    pub eddy_frequency: Option<Frequency>,
    /// Further factors, as `calibrate` writes them.
    pub section: Option<Vec<SectionTable>>,
}

/// One factor of unit static gain: a pole, a pole with a zero, or a pair of poles.
#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SectionTable {
    /// The frequency of the pole, or of the pair.
    pole: Frequency,
    /// The frequency of a zero.
    zero: Option<Frequency>,
    /// The damping ratio, which makes it a pair.
    damping_ratio: Option<Ratio>,
}

/// The model of the sensors of motion. The default is ideal.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SensorTable {
    /// What they measure. Default "displacement".
    quantity: Option<Choice<Quantity>>,
    /// The corner of an accelerometer's own first-order high-pass. Default none.
    high_pass: Option<Frequency>,
    /// Below this, the loop's integration of an acceleration fades. Default: a fifth of the lowest
    /// natural frequency.
    integration_corner: Option<Frequency>,
    /// Whether the reading at rest is taken as zero. Default true.
    pub zero: Option<bool>,
    /// Where along [plant.path] it stands. Default: it follows the tool.
    pub position: Option<Length>,
    /// The pure delay, which need not be a whole number of samples.
    delay: Option<Time>,
    /// Where its Butterworth low-pass has fallen by 3 dB.
    bandwidth: Option<Frequency>,
    /// The order of that low-pass, from 1 to 8. Default 2.
    order: Option<u32>,
    /// Further factors.
    section: Option<Vec<SectionTable>>,
    /// What differs along x.
    x: Option<FilterTable>,
    /// What differs along y.
    y: Option<FilterTable>,
    /// What differs along z.
    z: Option<FilterTable>,
    /// The input terminal's filter, which follows the sensor's. Default: that of the device in
    /// `bus.device`, unless the model is calibrated.
    converter: Option<ConverterTable>,
}

/// The filter of the terminal that reads each axis. Its low-pass is of order 1 by default.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ConverterTable {
    /// Along x.
    x: Option<FilterTable>,
    /// Along y.
    y: Option<FilterTable>,
    /// Along z.
    z: Option<FilterTable>,
}

impl SensorTable {
    /// The corner of the integration in Hz, if they are accelerometers on a part with this `lowest`
    /// natural frequency.
    pub fn integration_corner(&self, lowest: f64) -> Checked<Option<f64>> {
        if self
            .quantity
            .is_none_or(|quantity| quantity.0 == Quantity::Displacement)
        {
            let keys = [
                ("high_pass", self.high_pass.is_some()),
                ("integration_corner", self.integration_corner.is_some()),
            ];
            return unused(
                &keys,
                "only an accelerometer has it, with quantity = \"acceleration\"",
            )
            .map(|()| None);
        }
        let written = optional("integration_corner", self.integration_corner, frequency)?;
        Ok(written.or(Some(CORNER * lowest)))
    }

    /// The filter along each axis, with the integration of an accelerometer at this `corner` in Hz.
    pub fn filters(&self, corner: Option<f64>) -> Checked<[Filter; 3]> {
        let mut filters = self.low_passes()?;
        let own = optional("high_pass", self.high_pass, frequency)?
            .map(|pole| Section::HighPass { pole });
        let integration = corner.map(Filter::integration).unwrap_or_default();
        for section in own.iter().chain(integration.sections()) {
            filters = followed_by(filters, *section)?;
        }
        Ok(filters)
    }

    fn low_passes(&self) -> Checked<[Filter; 3]> {
        let common = FilterTable {
            delay: self.delay,
            bandwidth: self.bandwidth,
            order: self.order,
            eddy_frequency: None,
            section: self.section.clone(),
        };
        let mut filters = common.filters([&self.x, &self.y, &self.z], 2)?;
        let Some(ConverterTable { x, y, z }) = &self.converter else {
            return Ok(filters);
        };
        let converters = FilterTable::default()
            .filters([x, y, z], 1)
            .map_err(|error| error.within("converter"))?;
        for (filter, converter) in filters.iter_mut().zip(&converters) {
            *filter = filter.then(converter).ok_or_else(|| {
                let message = format!("has more than {MAX_SECTIONS} sections with the sensor's");
                Problem::new("converter", message)
            })?;
        }
        Ok(filters)
    }
}

impl FilterTable {
    /// The filter along each axis, where `axes` say what differs from this table.
    pub fn filters(&self, axes: [&Option<Self>; 3], default_order: u32) -> Checked<[Filter; 3]> {
        // A bandwidth for each axis may go with one order for all.
        let alone = axes
            .iter()
            .all(|it| it.as_ref().is_none_or(|it| it.bandwidth.is_none()));
        let order = self.order.filter(|_| alone || self.bandwidth.is_some());
        let mut filters = [Self {
            order,
            ..self.clone()
        }
        .filter(default_order)?; 3];
        for (axis, own) in Axis::ALL.into_iter().zip(axes) {
            let Some(own) = own else { continue };
            let bandwidth = own.bandwidth.or(self.bandwidth);
            let merged = Self {
                delay: own.delay.or(self.delay),
                bandwidth,
                order: own.order.or(bandwidth.and(self.order)),
                eddy_frequency: own.eddy_frequency.or(self.eddy_frequency),
                section: own.section.clone().or_else(|| self.section.clone()),
            };
            filters[axis as usize] = merged
                .filter(default_order)
                .map_err(|error| error.within(axis))?;
        }
        Ok(filters)
    }

    fn filter(&self, default_order: u32) -> Checked<Filter> {
        let order = self.order.unwrap_or(default_order);
        require(
            (1..=MAX_ORDER).contains(&order),
            "order",
            format_args!("must be from 1 to {MAX_ORDER}"),
        )?;
        require(
            self.order.is_none() || self.bandwidth.is_some(),
            "order",
            "needs a `bandwidth`",
        )?;
        let mut sections = Vec::new();
        if let Some(bandwidth) = self.bandwidth {
            let low_pass = Filter::butterworth(frequency("bandwidth", bandwidth)?, order as usize);
            sections.extend(low_pass.unwrap_or_default().sections());
        }
        if let Some(corner) = self.eddy_frequency {
            sections.extend(Filter::eddy_currents(frequency("eddy_frequency", corner)?).sections());
        }
        for (index, section) in self.section.iter().flatten().enumerate() {
            sections.push(
                section
                    .check()
                    .map_err(|error| error.within(format_args!("section.{index}")))?,
            );
        }
        let filter = Filter::new(&sections).ok_or_else(|| {
            let message = format!("a filter has at most {MAX_SECTIONS} sections, of which eddy currents take 8 and a low-pass half its order");
            Problem::new("section", message)
        })?;
        Ok(filter.with_delay(within("delay", self.delay.unwrap_or_default(), 0.0..=1.0)?))
    }
}

/// Each of `filters` with one more `section`.
pub(super) fn followed_by(mut filters: [Filter; 3], section: Section) -> Checked<[Filter; 3]> {
    for filter in &mut filters {
        *filter = filter.followed_by(section).ok_or_else(|| {
            Problem::new(
                "section",
                format!("a filter has at most {MAX_SECTIONS} sections, with its high-passes"),
            )
        })?;
    }
    Ok(filters)
}

fn frequency(key: &str, value: Frequency) -> Checked<f64> {
    within(key, value, 1e-4..=1e12)
}

impl SectionTable {
    fn check(&self) -> Checked<Section> {
        let pole = frequency("pole", self.pole)?;
        match (self.zero, self.damping_ratio) {
            (None, None) => Ok(Section::Lag { pole }),
            (Some(zero), None) => Ok(Section::LeadLag {
                zero: frequency("zero", zero)?,
                pole,
            }),
            (None, Some(ratio)) => Ok(Section::SecondOrder {
                frequency: pole,
                damping_ratio: above("damping_ratio", ratio, 0.0, 100.0)?,
            }),
            (Some(_), Some(_)) => Err(Problem::new(
                "zero",
                "a pair of poles has no zero; give the zero a section of its own",
            )),
        }
    }
}

/// Moves the whole samples of delay that all `axes` share from `path` into the latency of
/// `timing`. The loop then plans its forces that much earlier.
pub fn count_as_latency(path: &mut SignalPath, timing: &mut Timing, axes: &[Axis]) {
    let step = timing.sample_period();
    let shared = axes
        .iter()
        .map(|axis| path[*axis].delay())
        .reduce(f64::min)
        .unwrap_or(0.0);
    let whole = (shared / step + 1e-6).floor();
    if whole == 0.0 {
        return;
    }
    timing.extra_latency = (timing.whole_samples(timing.extra_latency) as f64 + whole) * step;
    for axis in Axis::ALL {
        let (own, mut left) = (&mut path[axis], whole * step);
        for filter in [&mut own.sensor, &mut own.actuator] {
            let kept = filter.delay() - left;
            left = (-kept).max(0.0);
            *filter = filter.with_delay(if kept > 1e-6 * step { kept } else { 0.0 });
        }
    }
}
