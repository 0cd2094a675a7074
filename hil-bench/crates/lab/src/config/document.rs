//! A TOML file with its overrides.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::Problem;
use super::key::{Key, typed_value};
use super::presets::Preset;
use super::reader::Reader;
use super::source::Source;
use crate::error::{Error, Result};

/// The newest version of the file formats.
const VERSION: i64 = 1;

/// A TOML file or preset, with the overrides applied to it.
///
/// The top-level key `version` is checked here and hidden from the type that is read.
#[derive(Debug, Clone)]
pub struct Document {
    source: Arc<Source>,
    table: Table,
    /// Each `--set` argument with its key, oldest first.
    overrides: Vec<(Key, String)>,
    edited: bool,
}

impl Document {
    /// Opens a file of at most 4 MiB, or else the preset with that name.
    pub fn open(config: impl AsRef<Path>) -> Result<Self> {
        let path = config.as_ref();
        Self::new(Source::open(path, &path.to_string_lossy())?)
    }

    /// Opens a preset, even if a file has its name.
    pub fn preset(preset: Preset) -> Result<Self> {
        Self::new(preset.into())
    }

    /// Reads `text` as if it were the file at `path`.
    pub fn from_text(path: impl Into<PathBuf>, text: impl Into<String>) -> Result<Self> {
        Self::new(Source {
            path: path.into(),
            built_in: false,
            text: text.into(),
        })
    }

    fn new(source: Source) -> Result<Self> {
        let table = source
            .text
            .parse()
            .map_err(|error| syntax_error(&source, &error))?;
        Self {
            source: Arc::new(source),
            table,
            overrides: Vec::new(),
            edited: false,
        }
        .without_version()
    }

    fn without_version(mut self) -> Result<Self> {
        let problem = match self.table.remove("version") {
            None | Some(Value::Integer(1..=VERSION)) => return Ok(self),
            Some(Value::Integer(newer)) if newer > VERSION => format!(
                "this file is version {newer}, and this program reads up to version {VERSION}; \
                 install a newer hil-bench"
            ),
            Some(_) => format!("expected the version of the file format, which is {VERSION}"),
        };
        Err(self.error("version", problem))
    }

    /// Applies `--set` arguments, each `KEY=VALUE`, in order. Errors will point at them.
    pub fn overridden(mut self, arguments: &[impl AsRef<str>]) -> Result<Self> {
        for argument in arguments.iter().map(AsRef::as_ref) {
            let refused = |problem| Error::input(format!("--set \"{argument}\": {problem}"));
            let (key, value) = argument.split_once('=').ok_or_else(|| {
                refused("expected KEY=VALUE, as in --set \"cut.depth=9 mm\"".to_owned())
            })?;
            let key = Key::new(key);
            key.set(&mut self.table, typed_value(value).map_err(refused)?)
                .map_err(refused)?;
            self.overrides.push((key, argument.to_owned()));
            self.edited = true;
        }
        self.without_version()
    }

    /// Whether a `--set` argument gave this dotted key, or one within it.
    pub(super) fn is_overridden(&self, key: &str) -> bool {
        let key = Key::new(key);
        self.overrides.iter().any(|(set, _)| set.starts_with(&key))
    }

    /// Sets one value, making tables on the way.
    pub fn set(&mut self, key: &str, value: Value) -> std::result::Result<(), Problem> {
        self.edited = true;
        Key::new(key)
            .set(&mut self.table, Some(value))
            .map_err(|message| Problem::new(key, message))
    }

    /// Takes a dotted key out, so that one file can hold the tables of two types, for example.
    pub fn remove(&mut self, key: &str) -> Option<Value> {
        let removed = self.get(key)?.clone();
        Key::new(key).set(&mut self.table, None).ok()?;
        self.edited = true;
        Some(removed)
    }

    /// The same set-up for a file in another folder: the profiles of `[bus]` that are files get
    /// absolute paths.
    #[must_use]
    pub fn with_absolute_paths(mut self) -> Self {
        let devices = self.get("bus.device").and_then(Value::as_array);
        let profiles =
            (0..devices.map_or(0, Vec::len)).map(|it| format!("bus.device.{it}.profile"));
        let others = [
            "bus.support_drive.profile",
            "bus.feed_drive.profile",
            "simulation.fmu.file",
        ];
        for key in profiles.chain(others.map(String::from)) {
            let written = self.get(&key).and_then(Value::as_str);
            let file = (written.filter(|written| written.contains('.')))
                .and_then(|written| self.path(written.trim()).canonicalize().ok());
            if let Some(file) = file {
                // The key is there, so it can be set.
                let _ = self.set(&key, file.display().to_string().into());
            }
        }
        self
    }

    /// The value at a dotted key, as written.
    pub fn get(&self, key: &str) -> Option<&Value> {
        Key::new(key).get(&self.table)
    }

    /// Reads the document into `T`, which should have `#[serde(deny_unknown_fields)]`. Serde loses
    /// the key of a wrong value inside `flatten` or a tagged enum; the error then names the table.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        self.deserialize().map_err(|problem| self.locate(problem))
    }

    pub(super) fn deserialize<T: DeserializeOwned>(&self) -> std::result::Result<T, Problem> {
        Ok(T::deserialize(Reader(&Value::Table(self.table.clone())))?)
    }

    /// An error about a dotted key, which points at the line or the `--set` that gave it.
    pub fn error(&self, key: impl Display, message: impl Display) -> Error {
        self.locate(Problem::new(key, message))
    }

    /// The error for a set-up that the solver has no answer for.
    pub fn unsolvable(&self, refusal: sim_core::stability::Refusal) -> Error {
        let setup = self.label().to_string();
        Error::Unsolvable { setup, refusal }
    }

    /// As [`error`](Self::error).
    pub fn locate(&self, mut problem: Problem) -> Error {
        // A law's own period takes the place of the support's.
        let law = self.get("support.law").and_then(Value::as_str);
        let own = law.map(|law| format!("support.{}.period", law.replace('-', "_")));
        let own = own.filter(|own| problem.key == "support.period" && self.get(own).is_some());
        problem.key = own.unwrap_or(problem.key);
        let key = Key::new(&problem.key);
        let found = self.source.find(&key);
        let depth = found.as_ref().map_or(0, |(_, depth)| *depth);
        let to_blame = |(set, _): &&(Key, String)| {
            let shared = set.0.iter().zip(&key.0).take_while(|(a, b)| a == b).count();
            key.starts_with(set) || shared > depth
        };
        let exact = self.overrides.iter().rfind(|(set, _)| key.starts_with(set));
        match exact.or_else(|| self.overrides.iter().rfind(to_blame)) {
            Some((_, argument)) => Error::Setting {
                place: format!("--set \"{argument}\""),
                problem,
                excerpt: String::new(),
            },
            None => self.source.error(found.map(|(span, _)| span), problem),
        }
    }

    /// The name of the file without folder and extension: a stem for results.
    pub fn name(&self) -> String {
        self.source
            .path
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned()
    }

    /// The file or preset, as messages name it.
    pub fn label(&self) -> String {
        self.source.label()
    }

    /// A path written in this file, which is relative to the file. For a preset it is relative to
    /// the working folder.
    pub fn path(&self, written: impl AsRef<Path>) -> PathBuf {
        let folder = self.source.path.parent().filter(|_| !self.source.built_in);
        folder.unwrap_or(Path::new("")).join(written)
    }

    /// Opens a TOML file or a preset that this one names.
    pub fn open_beside(&self, written: &str) -> Result<Self> {
        match self.source.built_in_neighbour(Path::new(written)) {
            Some(source) => Self::new(source),
            None => Self::new(Source::open(&self.path(written), written)?),
        }
    }

    /// The built-in files that this preset names, each with its path as written.
    pub fn built_in_neighbours(&self) -> Vec<(&str, String)> {
        let mut values: Vec<_> = self.table.values().collect();
        let mut found = Vec::new();
        while let Some(value) = values.pop() {
            match value {
                Value::Table(table) => values.extend(table.values()),
                Value::Array(items) => values.extend(items),
                Value::String(written) => {
                    let source = self.source.built_in_neighbour(Path::new(written));
                    found.extend(source.map(|source| (written.as_str(), source.text)));
                }
                _ => {}
            }
        }
        found
    }

    /// The effective settings, which [`from_text`](Self::from_text) reads back. The comments
    /// survive only if nothing was overridden.
    pub fn to_toml(&self) -> String {
        if !self.edited {
            return self.source.text.clone();
        }
        format!("version = {VERSION}\n\n{}", self.table)
    }
}

fn syntax_error(source: &Source, error: &toml::de::Error) -> Error {
    let start = source
        .text
        .floor_char_boundary(error.span().map_or(0, |span| span.start));
    let line_start = source.text[..start].rfind('\n').map_or(0, |end| end + 1);
    let line = source.text[line_start..].lines().next().unwrap_or_default();
    let line = line.split('#').next().unwrap_or_default();
    let unquoted = line.split(['"', '\'']).next().unwrap_or_default();
    let message = match line
        .split_once('=')
        .map(|(key, value)| (key.trim(), value.trim()))
    {
        _ if line.contains(['“', '”', '„', '‘', '’']) => {
            "use straight quotes (\"), not typographic ones".to_owned()
        }
        _ if unquoted.contains('\u{a0}') => {
            "this line has a no-break space, as from a web page; type a plain one".to_owned()
        }
        Some((key, value))
            if value.parse::<f64>().is_err() && value.parse::<units::Value>().is_ok() =>
        {
            format!("a value with a unit needs quotes: {key} = \"{value}\"")
        }
        Some((key, value))
            if value.contains(',') && value.replace(',', ".").parse::<f64>().is_ok() =>
        {
            format!("{key}: write numbers with a decimal point and no thousands separator")
        }
        _ => format!("not valid TOML: {}", error.message()),
    };
    source.error(error.span(), Problem::new("", message))
}
