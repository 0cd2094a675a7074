//! `[support.state_space]`: a law of the user's own, written out or in a file.

use std::path::Path;

use formats::text;
use schemars::JsonSchema;
use serde::Deserialize;
use sim_core::law::{MAX_OWN_STATES, StateSpace};
use toml::{Table, Value};
use units::Time;

use crate::config::check::{Checked, optional, present, require, within};
use crate::config::{Document, Problem};

const TABLE: &str = "support.state_space";
/// The largest file of matrices as text, in bytes.
const MAX_SIZE: u64 = text::MIB;
const MATRICES: [&str; 4] = ["a", "b", "c", "d"];
/// What MATLAB, python-control and a set-up call the period, in lower case.
const PERIODS: [&str; 3] = ["ts", "dt", "period"];

/// The discrete system z[k+1] = A z[k] + B y[k], u[k] = C z[k] + D y[k], from the readings y (m, or
/// N from a force sensor) to the forces u (N). A matrix is a list of rows, or text as in "[1 0; 0 1]".
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StateSpaceTable {
    /// A MAT, NPZ, HDF5 or JSON file with A, B, C and D, and the period in s as Ts or dt.
    #[expect(
        dead_code,
        reason = "its content takes its place before the tables are read"
    )]
    file: Option<String>,
    /// The time between its samples. Default support.period.
    period: Option<Time>,
    /// A, with a row and a column for each of up to 20 states. Leave out A, B and C for a plain gain.
    #[schemars(with = "Option<serde_json::Value>")]
    #[serde(alias = "A")]
    a: Option<Value>,
    /// B, with a row for each state and a column for each direction.
    #[schemars(with = "Option<serde_json::Value>")]
    #[serde(alias = "B")]
    b: Option<Value>,
    /// C, with a row for each direction and a column for each state.
    #[schemars(with = "Option<serde_json::Value>")]
    #[serde(alias = "C")]
    c: Option<Value>,
    /// D, with a row and a column for each direction.
    #[schemars(with = "Option<serde_json::Value>")]
    #[serde(alias = "D")]
    d: Option<Value>,
}

/// The rows of a matrix. A number or a plain list is one row, as MATLAB's `jsonencode` gives both
/// rows and columns.
fn rows(value: &Value) -> Result<Vec<Vec<f64>>, String> {
    let number = |value: &Value| {
        let number = value.as_float().or(value.as_integer().map(|it| it as f64));
        (number.filter(|it| it.is_finite()))
            .ok_or(format!("holds {value}, which is no finite number"))
    };
    let word = |word: &str| number(&word.parse().map_or_else(|_| word.into(), Value::Float));
    let row = |value: &Value| match value {
        Value::Array(items) => items.iter().map(number).collect(),
        single => number(single).map(|it| vec![it]),
    };
    let mut rows: Vec<Vec<f64>> = match value {
        Value::String(text) => (text.trim().trim_start_matches('[').trim_end_matches(']'))
            .split([';', '\n'])
            .map(|line| line.split(|it: char| it == ',' || it.is_whitespace()))
            .map(|words| words.filter(|it| !it.is_empty()).map(word).collect())
            .collect::<Result<_, _>>()?,
        Value::Array(items) if items.iter().any(Value::is_array) => {
            items.iter().map(row).collect::<Result<_, _>>()?
        }
        flat => vec![row(flat)?],
    };
    rows.retain(|row| !row.is_empty());
    match rows.iter().position(|row| row.len() != rows[0].len()) {
        Some(odd) => Err(format!(
            "row {} has {} entries, and row 1 has {}",
            odd + 1,
            rows[odd].len(),
            rows[0].len()
        )),
        None => Ok(rows),
    }
}

/// The entries by rows of a matrix that must be of this size. A vector may lie either way.
fn sized(key: &str, value: Option<&Value>, size: (usize, usize)) -> Checked<Vec<f64>> {
    let count = size.0 * size.1;
    if count == 0 && value.is_none() {
        return Ok(Vec::new());
    }
    let rows = rows(present(key, value)?).map_err(|problem| Problem::new(key, problem))?;
    let (found, entries) = (
        (rows.len(), rows.first().map_or(0, Vec::len)),
        rows.concat(),
    );
    let is_vector = |size: (usize, usize)| size.0.min(size.1) <= 1;
    require(
        found == size || (entries.len() == count && is_vector(found) && is_vector(size)),
        key,
        format_args!(
            "is {} by {}, but must be {} by {} to fit A and support.direction",
            found.0, found.1, size.0, size.1
        ),
    )?;
    Ok(entries)
}

impl StateSpaceTable {
    /// The matrices for so many `directions`, and their own period in s.
    pub fn check(&self, directions: usize) -> Checked<(StateSpace, Option<f64>)> {
        let states = self
            .a
            .as_ref()
            .map_or(Ok(0), |it| rows(it).map(|it| it.len()));
        let states = states.map_err(|problem| Problem::new("a", problem))?;
        let (size, mut blocks) = ([states, directions], Vec::new());
        for (place, value) in [&self.a, &self.b, &self.c, &self.d].into_iter().enumerate() {
            blocks.push(sized(
                MATRICES[place],
                value.as_ref(),
                (size[place / 2], size[place % 2]),
            )?);
        }
        let entry = |row: usize, column: usize| {
            let [below, right] = [row, column].map(|it| usize::from(it >= states));
            blocks[2 * below + right]
                [(row - below * states) * size[right] + column - right * states]
        };
        let matrices = StateSpace::new(states, directions, entry).ok_or_else(|| {
            let problem = format!(
                "has {states} states, and a law can have {MAX_OWN_STATES}; reduce its order"
            );
            Problem::new("a", problem)
        })?;
        Ok((matrices, optional("period", self.period, period)?))
    }
}

/// Puts the content of the table's file in the file's place. A recording and a written set-up
/// then hold the law itself, whatever becomes of the file.
pub fn read_law_file(document: &mut Document) -> Checked<()> {
    let key = format!("{TABLE}.file");
    let Some(written) = document.get(&key).and_then(Value::as_str) else {
        return Ok(());
    };
    let path = document.path(written.trim());
    let in_file = |problem: String| Problem::new(&key, format!("{}: {problem}", path.display()));
    let variables = variables(&path).map_err(|problem| Problem::new(&key, problem))?;
    let find = |names: &[&str]| {
        let mut found =
            (variables.iter()).filter(|(name, _)| names.contains(&&*name.to_lowercase()));
        match (found.next(), found.next()) {
            (Some((one, _)), Some((other, _))) => Err(in_file(format!(
                "holds both {one} and {other}; save only one law"
            ))),
            (found, _) => Ok(found.map(|(_, value)| value)),
        }
    };
    let mut table = Table::new();
    for name in MATRICES {
        let upper = name.to_uppercase();
        let value = find(&[name])?.ok_or_else(|| {
            in_file(format!("holds no matrix {upper}; save the plain matrices A, B, C and D, not a system object"))
        })?;
        let rows = rows(value).map_err(|problem| in_file(format!("{upper} {problem}")))?;
        table.insert(name.into(), rows.into());
    }
    let written = document.get(&format!("{TABLE}.period"));
    table.extend(written.map(|it| ("period".to_owned(), it.clone())));
    if let Some(value) = find(&PERIODS)? {
        let time = match rows(value).map(|it| it.concat()).as_deref() {
            Ok(&[time]) if time > 0.0 => time,
            _ => {
                let remedy = "a continuous system must first be made discrete, with c2d";
                return Err(in_file(format!(
                    "its period must be a positive number of seconds; {remedy}"
                )));
            }
        };
        let other = written.and_then(|written| Time::deserialize(written.clone()).ok());
        if let Some(other) = other.filter(|it| (it.si() / time - 1.0).abs() > 1e-6) {
            return Err(in_file(format!(
                "is made for a period of {}, not {other}; remove `period`",
                Time(time)
            )));
        }
        table.entry("period").or_insert(Time(time).exact().into());
    }
    // Other keys stay, so that a misspelt one is refused. The file's matrices replace written ones.
    let others = document
        .get(TABLE)
        .and_then(Value::as_table)
        .into_iter()
        .flatten();
    for (name, value) in others.filter(|(name, _)| *name != "file") {
        table.entry(name.to_lowercase()).or_insert(value.clone());
    }
    document.set(TABLE, table.into())
}

/// The named values in a file.
fn variables(path: &Path) -> Result<Vec<(String, Value)>, String> {
    if !path
        .extension()
        .is_some_and(|it| it.eq_ignore_ascii_case("json"))
    {
        let matrices = formats::read_matrices(path).map_err(|error| error.to_string())?;
        let small = matrices
            .into_iter()
            .filter(|matrix| matrix.values.len() <= 1 << 16);
        let by_rows = |it: formats::Matrix| {
            let rows: Vec<_> = it
                .values
                .chunks(it.shape[1].max(1))
                .map(<[f64]>::to_vec)
                .collect();
            (it.name, rows.into())
        };
        return Ok(small.map(by_rows).collect());
    }
    let text = text::read(path, MAX_SIZE).map_err(|error| error.to_string())?;
    let object: serde_json::Map<_, _> = serde_json::from_str(&text).map_err(|error| {
        format!(
            "{}: not a JSON object with the keys A, B, C and D: {error}",
            path.display()
        )
    })?;
    // A null stands for a number that is not finite, which TOML lacks a way to take.
    let value = |json: serde_json::Value| Value::try_from(&json).unwrap_or_else(|_| "null".into());
    Ok(object
        .into_iter()
        .map(|(name, json)| (name, value(json)))
        .collect())
}

/// A period of the support, in s.
pub(super) fn period(key: &str, time: Time) -> Checked<f64> {
    within(key, time, 1e-8..=10.0)
}
