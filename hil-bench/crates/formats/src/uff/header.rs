//! The eleven lines that describe a function.

use sim_core::Axis;
use units::{Dimension, Value};

use super::lines::{Lines, reals};
use crate::channel::scale_of;
use crate::text;
use crate::{Abscissa, Channel, Content, Domain, Parsed, Point, Positions, plausible, printable};

/// The units of a file, from dataset 164.
#[derive(Clone, Copy)]
pub(super) struct UnitSystem {
    /// How many of the file's units make a metre.
    per_metre: f64,
    /// How many make a newton.
    per_newton: f64,
}

impl UnitSystem {
    pub fn read(lines: &mut Lines) -> Parsed<Self> {
        lines.needed()?;
        let mut factors = Vec::new();
        match (reals(lines.needed()?, &[25], &mut factors), &factors[..]) {
            (Some(()), &[per_metre, per_newton, ..]) if per_metre > 0.0 && per_newton > 0.0 => {
                Ok(Self {
                    per_metre,
                    per_newton,
                })
            }
            _ => Err("expected the factors for length and force of dataset 164".into()),
        }
    }
}

/// A function without its numbers.
pub(super) struct Header {
    pub channel: Channel,
    pub description: Option<String>,
    pub points: usize,
    pub double: bool,
    pub complex: bool,
    pub even: bool,
    /// From the axis's unit to s or Hz.
    pub axis_scale: f64,
}

impl Header {
    pub fn read(lines: &mut Lines, units: Option<UnitSystem>) -> Parsed<Self> {
        let description = Some(Record::read(lines)?.text(0..80)).filter(|text| !text.is_empty());
        (0..4).try_for_each(|_| lines.needed().map(drop))?;
        let identity = Record::read(lines)?;
        let (line, mut form) = (lines.needed()?, Vec::new());
        // A count that fills its field touches the type, and the two read as one number.
        let touching = line
            .get(9..11)
            .is_some_and(|pair| pair.iter().all(u8::is_ascii_digit))
            && line.starts_with(&[b' '; 9]);
        let (kind, rest) = line.split_at(if touching { 10 } else { 0 });
        let widths = &[10, 10, 10, 13, 13, 13][usize::from(touching)..];
        let form = reals(kind, &[10], &mut form)
            .and_then(|()| reals(rest, widths, &mut form))
            .map(|()| form);
        let Some(
            &[
                kind @ (2.0 | 4.0 | 5.0 | 6.0),
                points @ 0.0..=f64::MAX,
                spacing @ (0.0 | 1.0),
                first,
                step,
                ..,
            ],
        ) = form.as_deref()
        else {
            return Err(
                "expected record 7 of dataset 58: the data type (2, 4, 5 or 6), the number of \
                 points, the spacing, the first position and the step"
                    .into(),
            );
        };
        let points = plausible(points as u64)?;
        let (axis, above, below) = (
            Record::read(lines)?,
            Record::read(lines)?,
            Record::read(lines)?,
        );
        lines.needed()?;

        let function = identity.integer(0..5);
        let content = match function {
            0 | 1 => Content::Values,
            4 => Content::FrequencyResponse,
            6 | 26 => Content::Coherence,
            _ => Content::Other,
        };
        let axis_unit = scale_of(&axis.unit());
        let (domain, axis_scale) = match (axis_unit, axis.integer(0..10), function) {
            (
                Some(Value {
                    si,
                    dimension: Dimension::TIME,
                }),
                ..,
            ) => (Domain::Time, si),
            (
                Some(Value {
                    si,
                    dimension: Dimension::FREQUENCY,
                }),
                ..,
            ) => (Domain::Frequency, si),
            (
                Some(Value {
                    si,
                    dimension: Dimension::SPEED,
                }),
                18,
                _,
            ) => (Domain::Frequency, si / std::f64::consts::TAU),
            (_, 17, _) | (None, 0, 1) => (Domain::Time, 1.0),
            (_, 18, _) | (None, 0, 2..=6 | 9 | 12) => (Domain::Frequency, 1.0),
            _ => (Domain::Other, 1.0),
        };
        let point = identity.point(31);
        let reference = identity.point(56).filter(|_| content != Content::Values);
        let mut channel = Channel {
            abscissa: Abscissa {
                domain,
                positions: Positions::Even(first * axis_scale, step * axis_scale),
            },
            content,
            ..ordinate(&above, &below, content, units)
        };
        let label = Some(above.text(26..46)).filter(|label| !label.is_empty());
        let place = match (&point, &reference) {
            (Some(point), Some(reference)) => Some(format!("{point}/{reference}")),
            (point, _) => point.as_ref().map(Point::to_string),
        };
        let words = [label.or(description.clone()), place].into_iter().flatten();
        channel.name = Some(words.collect::<Vec<_>>().join(" "))
            .filter(|name| !name.is_empty())
            .unwrap_or("function".into());
        (channel.point, channel.reference) = (point, reference);
        Ok(Self {
            channel,
            description,
            points,
            double: kind == 4.0 || kind == 6.0,
            complex: kind >= 5.0,
            even: spacing == 1.0,
            axis_scale,
        })
    }

    /// How many numbers make a point.
    pub fn stride(&self) -> usize {
        1 + usize::from(self.complex) + usize::from(!self.even)
    }

    /// The size of each number of a point. An uneven axis is always in single precision.
    pub fn layout(&self, single: usize, double: usize) -> Vec<usize> {
        let mut sizes = vec![if self.double { double } else { single }; self.stride()];
        if !self.even {
            sizes[0] = single;
        }
        sizes
    }
}

/// A channel with the unit of the numerator over that of the denominator.
fn ordinate(
    above: &Record,
    below: &Record,
    content: Content,
    units: Option<UnitSystem>,
) -> Channel {
    let declared = match (above.quantity(), below.quantity()) {
        (Some(above), Some(below)) => Some(above.per(below)),
        (above, _) => above.filter(|_| content == Content::Values),
    };
    let (numerator, denominator) = (above.unit(), below.unit());
    // Some writers put the whole ratio in the numerator's label.
    let is_whole = denominator.is_empty()
        || scale_of(&numerator).is_some_and(|scale| {
            [
                Dimension::COMPLIANCE,
                Dimension::MOBILITY,
                Dimension::ACCELERANCE,
            ]
            .contains(&scale.dimension)
        });
    let unit = match (numerator.is_empty(), is_whole) {
        (false, false) => format!("({numerator})/({denominator})"),
        _ => numerator,
    };
    let mut channel = Channel {
        declared,
        ..Channel::new("", &unit)
    };
    if let (Some(units), Some(dimension), true) =
        (units, declared, unit.is_empty() && denominator.is_empty())
    {
        let size = |record: &Record| match record.quantity() {
            Some(Dimension::FORCE) => units.per_newton.recip(),
            Some(_) => units.per_metre.recip(),
            None => 1.0,
        };
        let scale = Value {
            si: size(above) / size(below),
            dimension,
        };
        channel.unit = if scale.si == 1.0 {
            dimension.symbol()
        } else {
            scale.to_string()
        };
        channel.scale = Some(scale);
    }
    channel
}

/// A line of fixed fields. Their widths count characters, whatever the encoding.
struct Record(Vec<char>);

impl Record {
    fn read(lines: &mut Lines) -> Parsed<Self> {
        let line = lines
            .needed()?
            .iter()
            .take(400)
            .map(|&byte| if byte == 0 { b' ' } else { byte });
        let decoded = text::decode(line.collect())
            .map_err(|_| "the header of a function is damaged; export the file again")?;
        Ok(Self(decoded.chars().collect()))
    }

    fn text(&self, columns: std::ops::Range<usize>) -> String {
        let text = printable(
            &self
                .0
                .iter()
                .take(columns.end)
                .skip(columns.start)
                .collect::<String>(),
        );
        if text.eq_ignore_ascii_case("none") {
            String::new()
        } else {
            text
        }
    }

    fn integer(&self, columns: std::ops::Range<usize>) -> i64 {
        self.text(columns).parse().unwrap_or(0)
    }

    fn unit(&self) -> String {
        self.text(46..100)
    }

    /// What the specific data type of records 9 and 10 measures.
    fn quantity(&self) -> Option<Dimension> {
        match self.integer(0..10) {
            8 => Some(Dimension::LENGTH),
            11 => Some(Dimension::VELOCITY),
            12 => Some(Dimension::ACCELERATION),
            9 | 13 => Some(Dimension::FORCE),
            _ => None,
        }
    }

    /// The entity, node and direction that start at a column of record 6.
    fn point(&self, start: usize) -> Option<Point> {
        let entity = self.text(start..start + 10);
        let (node, direction) = (
            self.integer(start + 10..start + 20),
            self.integer(start + 20..start + 24),
        );
        let axis = match direction.abs() {
            1 => Some(Axis::X),
            2 => Some(Axis::Y),
            3 => Some(Axis::Z),
            _ => None,
        };
        match (node, direction) {
            // Some analysers write the point only as a name, such as `.56.Z-`.
            (0, 0) => entity
                .parse()
                .ok()
                .filter(|_| entity.contains(|c: char| c.is_ascii_digit())),
            (1.., -3..=3) => Some(Point {
                node: node.to_string(),
                axis,
                reversed: direction < 0,
            }),
            (1.., _) => Some(Point {
                node: format!("{node} rotation {}", direction.abs() - 3),
                axis,
                reversed: direction < 0,
            }),
            _ => None,
        }
    }
}
