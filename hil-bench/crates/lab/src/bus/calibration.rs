//! The scale, offset and range of an analog signal.

use controller::ethercat::profile::Placed;
use controller::ethercat::{Signal, Wire};
use units::{Dimension, Value};

use crate::config::Binding;
use crate::config::Problem;
use crate::config::check::{Checked, require};

/// The largest offset of an output, in V. A watchdog leaves 0 V, which must be all but no force.
const LARGEST_OUTPUT_OFFSET: f64 = 0.1;
/// The share of its limit that one count of a voltage may be. A scale that has lost its "/V"
/// makes it about a tenth, or more.
const COARSEST_COUNT: f64 = 0.05;

/// `binding` for a signal of `dimension`. For an acceleration, its "g" is gravity.
fn read_as(binding: &Binding, dimension: Dimension) -> Binding {
    let read = |value: Option<Value>| match dimension {
        Dimension::ACCELERATION => value.map(Value::of_accelerometer),
        _ => value,
    };
    Binding {
        scale: read(binding.scale),
        offset: read(binding.offset),
        range: read(binding.range),
        ..*binding
    }
}

/// Gives an analog wire of a `dimension` its scale and offset.
pub(super) fn calibrated(
    plain: Wire,
    binding: &Binding,
    placed: &Placed,
    dimension: Dimension,
) -> Checked<Wire> {
    let (entry, unit) = (placed.entry, dimension.symbol());
    let binding = read_as(binding, dimension);
    let no_volts = |key| {
        Problem::new(
            key,
            format_args!(
                "the profile does not say that this channel is in volts; give it in {unit}, a scale for one count"
            ),
        )
    };
    let size = match (binding.scale, entry.counts_per_newton) {
        (None, Some(counts)) if dimension == Dimension::FORCE => 1.0 / counts,
        (_, Some(_)) => {
            return Err(Problem::new(
                "scale",
                "this channel is a force with its own calibration",
            ));
        }
        (Some(scale), _) if scale.dimension == dimension => scale.si,
        (Some(scale), _) if scale.dimension == dimension.per(Dimension::VOLTAGE) => {
            scale.si / entry.counts_per_volt.ok_or_else(|| no_volts("scale"))?
        }
        _ => {
            return Err(Problem::new(
                "scale",
                format_args!("expected {dimension} per volt, such as \"2 {unit}/V\", or per count"),
            ));
        }
    };
    require(
        size.is_normal() && size > 0.0,
        "scale",
        "must be positive; to turn the signal round, set sign = -1",
    )?;
    let scale = plain.scale * size;
    let zero = match binding.offset {
        None | Some(Value { si: 0.0, .. }) => 0.0,
        Some(offset) if offset.dimension == dimension => -offset.si / scale,
        Some(offset) if offset.dimension == Dimension::VOLTAGE => {
            offset.si * entry.counts_per_volt.ok_or_else(|| no_volts("offset"))?
        }
        Some(_) => {
            return Err(Problem::new(
                "offset",
                format_args!("expected a voltage, or {dimension}"),
            ));
        }
    };
    Ok(Wire {
        scale,
        zero,
        ..plain
    })
}

/// Checks that a calibrated wire can safely carry its `limit`, and gives it its range.
pub(super) fn ranged(
    wire: Wire,
    binding: &Binding,
    placed: &Placed,
    limit: Value,
) -> Checked<Wire> {
    let (entry, dimension) = (placed.entry, limit.dimension);
    let binding = read_as(binding, dimension);
    let (Wire { scale, zero, .. }, size) = (wire, wire.scale.abs());
    let is_per_count = binding
        .scale
        .is_some_and(|scale| scale.dimension == dimension);
    require(
        !is_per_count || entry.counts_per_volt.is_none() || size <= COARSEST_COUNT * limit.si,
        "scale",
        format_args!(
            "this is the step of one count, too coarse for a limit of {limit}; for a scale per volt, add \"/V\""
        ),
    )?;
    let (lowest, highest) = placed.field.limits();
    let largest_offset = entry
        .counts_per_volt
        .map_or(highest as f64 / 100.0, |counts| {
            counts * LARGEST_OUTPUT_OFFSET
        });
    require(
        !placed.is_output || zero.abs() <= largest_offset,
        "offset",
        "a watchdog leaves an output at 0 V, so its offset can be at most 1% of full scale; trim the amplifier",
    )?;
    require(
        (lowest as f64..highest as f64).contains(&zero),
        "offset",
        "puts the signal's zero outside the channel's range",
    )?;
    let (up, down) = (highest as f64 - zero, zero - lowest as f64);
    let one_sided = matches!(wire.signal, Signal::Current(..));
    let reach = size
        * if !one_sided {
            up.min(down)
        } else if scale > 0.0 {
            up
        } else {
            down
        };
    let range = binding
        .range
        .map(|it| it.expect(dimension))
        .transpose()
        .map_err(|error| Problem::new("range", error))?;
    require(
        range.is_none_or(|range| range > 0.0),
        "range",
        "must be positive",
    )?;
    let (key, usable) = range
        .filter(|range| *range < reach)
        .map_or(("scale", reach), |range| ("range", range));
    // A force sensor or an accelerometer may well be finer than the limit: it trips as out of range.
    let least = if wire.signal == Signal::ForceSensor || dimension == Dimension::ACCELERATION {
        f64::MIN_POSITIVE
    } else {
        0.98 * limit.si
    };
    require(
        usable >= least,
        key,
        format_args!(
            "the channel reaches only {}, and the set-up allows {limit}; lower that limit, or check this value",
            Value {
                si: usable.max(0.0),
                dimension
            }
        ),
    )?;
    Ok(Wire {
        range: range.unwrap_or(f64::INFINITY),
        ..wire
    })
}
