//! Keyword arguments, each as the texts that the command's flag of that name would take.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;

use lab::config::nearest;
use lab::error::{Error, Result};
use lab::options::{Rule, rules};
use lab::output::Folder;
use units::{Quantity, Range};

/// The most values in a list, as in one range.
const MAX_VALUES: usize = 100_000;

/// The texts of each keyword.
pub type Given = BTreeMap<String, Vec<String>>;

/// The arguments of one call. Each is read by name, and [`finish`](Self::finish) refuses the rest.
pub struct Keywords {
    /// The function that was called.
    function: &'static str,
    given: Given,
    /// The names that were asked for.
    known: Vec<String>,
}

fn refusal(name: &str, problem: impl Display) -> Error {
    Error::input(format!("{name}: {problem}"))
}

impl Keywords {
    /// What was `given` to `function`.
    pub fn new(function: &'static str, given: Given) -> Self {
        Self {
            function,
            given,
            known: Vec::new(),
        }
    }

    /// Every value of `name`, read by `parse`.
    pub fn all_by<T, E: Display>(
        &mut self,
        name: &str,
        parse: impl Fn(&str) -> std::result::Result<T, E>,
    ) -> Result<Vec<T>> {
        self.known.push(name.to_owned());
        let texts = self.given.get(name).into_iter().flatten();
        let each = |text: &String| parse(text).map_err(|problem| refusal(name, problem));
        texts.map(each).collect()
    }

    /// The value of `name`, read by `parse`, if it was given.
    pub fn one_by<T, E: Display>(
        &mut self,
        name: &str,
        parse: impl Fn(&str) -> std::result::Result<T, E>,
    ) -> Result<Option<T>> {
        if self.given.get(name).is_some_and(|texts| texts.len() != 1) {
            return Err(refusal(name, "expected one value, not a list"));
        }
        Ok(self.all_by(name, parse)?.pop())
    }

    /// Every value of `name`.
    pub fn all<T: FromStr<Err: Display>>(&mut self, name: &str) -> Result<Vec<T>> {
        self.all_by(name, str::parse)
    }

    /// The value of `name`, if it was given.
    pub fn one<T: FromStr<Err: Display>>(&mut self, name: &str) -> Result<Option<T>> {
        self.one_by(name, str::parse)
    }

    /// Whether `name` was given as `True`.
    pub fn flag(&mut self, name: &str) -> Result<bool> {
        let value = self.one_by(name, choice(&[(true, "True", ""), (false, "False", "")]))?;
        Ok(value == Some(true))
    }

    /// A whole number that must lie in `range`.
    pub fn count<T: TryFrom<i64>>(
        &mut self,
        name: &str,
        range: RangeInclusive<i64>,
    ) -> Result<Option<T>> {
        let (least, most) = (range.start(), range.end());
        self.one_by(name, |text| {
            let count = text.parse().ok().filter(|count| range.contains(count));
            count
                .and_then(|count| T::try_from(count).ok())
                .ok_or_else(|| {
                    format!("expected a whole number from {least} to {most}, not {text}")
                })
        })
    }

    /// The values of one or more ranges, in rising order and each once.
    pub fn values<Q: Quantity>(&mut self, name: &str) -> Result<Option<Vec<Q>>> {
        let ranges: Vec<Range<Q>> = self.all(name)?;
        if !self.given.contains_key(name) {
            return Ok(None);
        }
        if !(1..=MAX_VALUES).contains(&ranges.iter().map(|range| range.count).sum()) {
            return Err(refusal(
                name,
                format_args!("expected 1 to {MAX_VALUES} values"),
            ));
        }
        let mut values: Vec<f64> = ranges.iter().flat_map(Range::si).collect();
        values.sort_by(f64::total_cmp);
        values.dedup();
        Ok(Some(values.into_iter().map(Q::from_si).collect()))
    }

    /// The folder that `out` and `overwrite` name.
    pub fn folder(&mut self) -> Result<Folder> {
        Ok(Folder {
            path: (self.one::<PathBuf>("out")?).unwrap_or(Folder::default().path),
            overwrite: self.flag("overwrite")?,
        })
    }

    /// Whether `name` was given, and not as `False`.
    pub fn has(&self, name: &str) -> bool {
        self.given.get(name).is_some_and(|it| it != &["False"])
    }

    /// The `value` of `name`, which has no default.
    pub fn required<T>(name: &str, value: Option<T>) -> Result<T> {
        value.ok_or_else(|| refusal(name, "this must be given"))
    }

    /// The refusal, if the option `name` breaks `rule`.
    fn breach(&self, name: &str, rule: Rule) -> Option<Error> {
        let has = self.has(name);
        match rule {
            Rule::Needs(other) => (has && !self.has(other))
                .then(|| refusal(name, format_args!("this needs `{other}` too"))),
            Rule::Excludes(others) => (others.iter().find(|other| has && self.has(other)))
                .map(|other| refusal(name, format_args!("this cannot go with `{other}`"))),
            Rule::Or(other) => (has == self.has(other))
                .then(|| Error::input(format!("give either `{name}` or `{other}`"))),
            Rule::NeededFor(other, value) => (!has && self.given.get(other)? == &[value])
                .then(|| Error::input(format!("{other}=\"{value}\" needs `{name}`"))),
        }
    }

    /// Refuses keywords that break a rule, and one that nothing has asked for.
    pub fn finish(self) -> Result<()> {
        let mut rules =
            rules(self.function).filter(|(name, _)| self.known.iter().any(|known| known == name));
        if let Some(error) = rules.find_map(|(name, rule)| self.breach(name, rule)) {
            return Err(error);
        }
        let Some(name) = self.given.keys().find(|it| !self.known.contains(it)) else {
            return Ok(());
        };
        let advice = match nearest(name, self.known.iter().map(String::as_str)) {
            Some(near) => format!("did you mean `{near}`?"),
            None => format!("it has {}", self.known.join(", ")),
        };
        let function = self.function;
        Err(Error::input(format!(
            "{function} has no option `{name}`; {advice}"
        )))
    }
}

/// Reads the name of one of `choices`.
pub fn choice<T: Copy>(
    choices: &[(T, &str, &str)],
) -> impl Fn(&str) -> std::result::Result<T, String> {
    move |text| {
        let chosen = choices.iter().find(|choice| choice.1 == text);
        chosen.map(|it| it.0).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|choice| choice.1).collect();
            format!("expected {}, not `{text}`", names.join(" or "))
        })
    }
}

/// Sets each field of `options` for which a keyword of the same name was given.
macro_rules! fill {
    ($keywords:ident => $options:ident: $($field:ident),* ; optional: $($optional:ident),*) => {
        $($options.$field = $keywords.one(stringify!($field))?.unwrap_or($options.$field);)*
        $($options.$optional = $keywords.one(stringify!($optional))?;)*
    };
}
pub(crate) use fill;
