//! A validated set-up.

use std::sync::Arc;

use lab::config::{self, Document};
use lab::error::Result;
use lab::output::log_warnings;
use pyo3::prelude::*;

use crate::call::{Outcome, call};

/// A validated set-up.
#[pyclass(frozen, module = "hil_bench._native")]
pub struct Setup(pub Arc<config::Setup>);

impl Setup {
    /// Checks `document`, and logs the warnings that are not `known` yet.
    fn checked(document: Document, known: &[String]) -> Result<Self> {
        let setup = config::Setup::new(document)?;
        let mut warnings = setup.warnings();
        warnings.retain(|warning| !known.contains(warning));
        log_warnings(&warnings);
        Ok(Self(Arc::new(setup)))
    }
}

#[pymethods]
impl Setup {
    /// The stem of its result files.
    fn name(&self) -> String {
        self.0.document().name()
    }

    /// Its settings, for a file in any folder.
    fn to_toml(&self) -> String {
        self.0.document().clone().with_absolute_paths().to_toml()
    }

    /// The value at a dotted key as JSON, if it is written.
    fn get(&self, key: &str) -> Option<String> {
        serde_json::to_string(self.0.document().get(key)?).ok()
    }

    /// A copy with `overrides`, each as for `--set`.
    fn set(&self, overrides: Vec<String>, watch: &Bound<'_, PyAny>) -> Outcome<Self> {
        let setup = self.0.clone();
        call(watch, move || {
            let document = setup.document().clone().overridden(&overrides)?;
            Self::checked(document, &setup.warnings())
        })
    }
}

/// Opens the file or preset `config`, or else reads `text` as if it were that file.
#[pyfunction]
pub fn open_setup(
    config: String,
    text: Option<String>,
    overrides: Vec<String>,
    watch: &Bound<'_, PyAny>,
) -> Outcome<Setup> {
    call(watch, move || match text {
        None => Ok(Setup(Arc::new(config::Setup::open(&config, &overrides)?))),
        Some(text) => {
            let document = Document::from_text(config, text)?.with_base()?;
            Setup::checked(document.overridden(&overrides)?, &[])
        }
    })
}

/// The name and the description of each preset.
#[pyfunction]
pub fn presets() -> Vec<(&'static str, &'static str)> {
    let all = config::presets::all().into_iter();
    all.map(|it| (it.name, it.description())).collect()
}
