//! Reads unit expressions such as `N·s/m`, and numbers with them.

use std::str::FromStr;

use super::{Dimension, Unit, names};

/// The longest expression, in bytes. It also bounds the nesting of brackets.
const MAX_LENGTH: usize = 100;
const MAX_POWER: i32 = 12;

/// Why a quantity or a unit was not understood, with the remedy.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct UnitError(pub(super) String);

impl Unit {
    /// Reads the unit of a measured signal, in which `g` is standard gravity and not the gram,
    /// and case matters only where it tells two likely units apart.
    pub fn of_signal(text: &str) -> Result<Self, UnitError> {
        Parser::read(text, true)
    }
}

impl FromStr for Unit {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        Parser::read(text, false)
    }
}

struct Parser<'a> {
    whole: &'a str,
    rest: &'a str,
    is_signal: bool,
}

impl<'a> Parser<'a> {
    fn read(text: &'a str, is_signal: bool) -> Result<Unit, UnitError> {
        let whole = text.trim();
        if whole.is_empty() {
            return Ok(Unit::si(Dimension::NONE));
        }
        if whole.len() > MAX_LENGTH {
            return Err(UnitError(format!(
                "a unit is at most {MAX_LENGTH} characters long"
            )));
        }
        let mut parser = Self {
            whole,
            rest: whole,
            is_signal,
        };
        let unit = parser.product()?;
        if parser.rest.is_empty() {
            Ok(unit)
        } else {
            Err(parser.malformed())
        }
    }

    fn product(&mut self) -> Result<Unit, UnitError> {
        let mut unit = self.factor()?;
        loop {
            self.rest = self.rest.trim_start();
            if self.rest.is_empty() || self.rest.starts_with(')') {
                return Ok(unit);
            }
            if self.take(&["/"]) {
                unit = unit.per(self.factor()?);
            } else {
                self.take(&["*", "·", "⋅", "∙", "×", ".", "-"]);
                unit = unit.times(self.factor()?);
            }
        }
    }

    fn factor(&mut self) -> Result<Unit, UnitError> {
        self.rest = self.rest.trim_start();
        if self.rest.starts_with("1/") && self.take(&["1"]) {
            return Ok(Unit::si(Dimension::NONE));
        }
        let base = if self.take(&["("]) {
            let inner = self.product()?;
            if !self.take(&[")"]) {
                return Err(self.malformed());
            }
            inner
        } else {
            self.name()?
        };
        let unit = base.power(self.exponent()?);
        if unit.dimension.largest_power() > MAX_POWER || unit.decade.abs() > 100 {
            return Err(self.malformed());
        }
        Ok(unit)
    }

    fn name(&mut self) -> Result<Unit, UnitError> {
        let name = self.take_while(|c| c.is_alphabetic() || matches!(c, '%' | '°'));
        let found = match name {
            "" => return Err(self.malformed()),
            _ if self.is_signal => names::of_signal(name),
            _ => names::find(name),
        };
        found.ok_or_else(|| {
            UnitError(match names::in_other_case(name).join("` or `").as_str() {
                "" => format!("unknown unit `{name}`"),
                near => format!("unknown unit `{name}`; did you mean `{near}`?"),
            })
        })
    }

    fn exponent(&mut self) -> Result<i32, UnitError> {
        const SUPERSCRIPTS: &str = "⁰¹²³⁴⁵⁶⁷⁸⁹";
        let start = self.rest;
        let marked = self.take(&["^", "**"]);
        let sign = if self.take(&["-", "−", "⁻"]) {
            -1
        } else {
            1
        };
        let digits = self.take_while(|c| c.is_ascii_digit() || SUPERSCRIPTS.contains(c));
        let digit = |c: char| {
            c.to_digit(10).or(SUPERSCRIPTS
                .chars()
                .zip(0..)
                .find_map(|(s, n)| (s == c).then_some(n)))
        };
        match *digits.chars().filter_map(digit).collect::<Vec<_>>() {
            [n @ 1..=9] => Ok(sign * n as i32),
            [] if !marked => {
                // The hyphen of `N-m` joins two names.
                self.rest = start;
                Ok(1)
            }
            _ => Err(self.malformed()),
        }
    }

    fn take(&mut self, any_of: &[&str]) -> bool {
        let rest = any_of
            .iter()
            .find_map(|token| self.rest.strip_prefix(token));
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let end = self.rest.find(|c| !wanted(c)).unwrap_or(self.rest.len());
        let (taken, rest) = self.rest.split_at(end);
        self.rest = rest;
        taken
    }

    fn malformed(&self) -> UnitError {
        UnitError(format!(
            "cannot read the unit `{}`; write units like `N*s/m` or `N/mm^2`",
            self.whole
        ))
    }
}

/// A quantity whose dimension is known only at run time, such as the scale of a channel.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Value {
    /// The number in SI units. It is finite.
    pub si: f64,
    /// What it measures.
    pub dimension: Dimension,
}

impl Value {
    /// This where an accelerometer is meant, so that "g" is gravity and no gram: in a level, a drift
    /// and a scale per volt. A sensitivity such as "100 mV/g" becomes that scale.
    #[must_use]
    pub fn of_accelerometer(self) -> Self {
        let is_per_volt = [Dimension::MASS, Dimension::ACCELERATION]
            .map(|of| Dimension::VOLTAGE.per(of))
            .contains(&self.dimension);
        let (si, dimension) = match is_per_volt && self.si.is_normal() {
            true => (self.si.recip(), self.dimension.power(-1)),
            false => (self.si, self.dimension),
        };
        match [Dimension::NONE, Dimension::TIME, Dimension::VOLTAGE]
            .into_iter()
            .find(|per| Dimension::MASS.per(*per) == dimension)
        {
            Some(per) => Self {
                si: si * 1e3 * super::names::STANDARD_GRAVITY,
                dimension: Dimension::ACCELERATION.per(per),
            },
            None => Self { si, dimension },
        }
    }

    /// The number in SI units, if it has this dimension.
    pub fn expect(self, dimension: Dimension) -> Result<f64, UnitError> {
        if self.dimension == dimension {
            return Ok(self.si);
        }
        Err(UnitError(format!(
            "expected {dimension}, but this is {}",
            self.dimension
        )))
    }
}

impl FromStr for Value {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let (number, unit) = split(text)?;
        let unit: Unit = unit.parse()?;
        let si = unit.to_si(number);
        if !si.is_finite() {
            return Err(UnitError(format!("`{}` is too large", text.trim())));
        }
        Ok(Self {
            si,
            dimension: unit.dimension,
        })
    }
}

/// Splits text into its leading number and the unit after it.
pub(super) fn split(text: &str) -> Result<(f64, &str), UnitError> {
    let text = text.trim();
    // No unit starts with an `e`.
    let in_number = |c: char| c.is_ascii_digit() || "+-−._eE".contains(c);
    let (number, unit) = text.split_at(text.find(|c| !in_number(c)).unwrap_or(text.len()));
    let unit = unit.trim_start();
    let Ok(number) = number.replace('−', "-").replace('_', "").parse::<f64>() else {
        return Err(UnitError(format!("`{text}` does not start with a number")));
    };
    // 1,500 is one and a half in some countries and fifteen hundred in others.
    let grouped = unit.starts_with(|c: char| c.is_ascii_digit()) && !unit.starts_with("1/");
    if grouped || unit.starts_with([',', '\'']) {
        return Err(UnitError(format!(
            "cannot read the number in `{text}`; use a decimal point and no thousands separator"
        )));
    }
    Ok((number, unit))
}
