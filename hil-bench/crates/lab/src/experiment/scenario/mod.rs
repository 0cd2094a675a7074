//! Scenario tests: a set-up, a timeline of changes and faults, and what the run must show.

mod expectation;
mod observer;
mod report;

use std::path::Path;
use std::time::Instant;

use controller::plant::FaultKind;
use serde::Deserialize;

pub use report::{Outcome, Report};

use crate::config::{Document, Setup, presets};
use crate::error::{Error, Result};
use crate::output::Progress;
use crate::recording::PreTrigger;
use crate::session::{self, Options, RigOptions};
use expectation::{ExpectTable, Expectation};
use observer::Observer;

/// The folder of the presets that are scenarios.
const SHIPPED: &str = "scenarios/";
const MAX_EXPECTATIONS: usize = 1000;

/// The keys of a scenario that are not those of a set-up.
#[derive(Deserialize)]
struct OwnKeys {
    #[serde(default)]
    expect: Vec<ExpectTable>,
}

/// A checked scenario.
pub struct Scenario {
    setup: Setup,
    expectations: Vec<Expectation>,
}

impl Scenario {
    /// Reads files, presets and the TOML files of folders; or, given none, the built-in
    /// scenarios. Each gets the `--set` arguments.
    pub fn read_all(names: &[String], set: &[String]) -> Result<Vec<Self>> {
        let mut documents = Vec::new();
        if names.is_empty() {
            let shipped = presets::all()
                .into_iter()
                .filter(|it| it.name.starts_with(SHIPPED));
            documents.extend(shipped.map(Document::preset));
        }
        for name in names {
            let path = Path::new(name);
            if !path.is_dir() {
                // A scenario may have the name of the preset that it tests.
                let shipped = presets::find(&format!("{SHIPPED}{name}")).filter(|_| !path.exists());
                documents.push(shipped.map_or_else(|| Document::open(name), Document::preset));
                continue;
            }
            let entries = std::fs::read_dir(path).map_err(|error| Error::file(path, error))?;
            let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
            paths.retain(|it| {
                it.is_file()
                    && it
                        .extension()
                        .is_some_and(|it| it.eq_ignore_ascii_case("toml"))
            });
            paths.sort();
            if paths.is_empty() {
                return Err(Error::file(path, "this folder has no .toml file"));
            }
            documents.extend(paths.iter().map(Document::open));
        }
        documents
            .into_iter()
            .map(|document| Self::new(document?, set))
            .collect()
    }

    fn new(document: Document, set: &[String]) -> Result<Self> {
        let mut document = document.with_base()?.overridden(set)?;
        let tables = document.parse::<OwnKeys>()?.expect;
        document.remove("expect");
        let setup = Setup::new(document)?;
        let (document, duration) = (setup.document(), setup.runnable()?.duration);
        if !(1..=MAX_EXPECTATIONS).contains(&tables.len()) {
            let advice = format!(
                "a scenario needs from 1 to {MAX_EXPECTATIONS} [[expect]] tables, each with a key such as verdict = \"stable\""
            );
            return Err(document.error("expect", advice));
        }
        for warning in setup.warnings() {
            tracing::warn!("{}: {warning}", document.label());
        }
        let check = |(index, table): (usize, &ExpectTable)| {
            table
                .check(duration)
                .map_err(|problem| document.locate(problem.within(format_args!("expect.{index}"))))
        };
        let expectations = tables
            .iter()
            .enumerate()
            .map(check)
            .collect::<Result<_>>()?;
        Ok(Self {
            setup,
            expectations,
        })
    }

    /// Runs it. An error of the rig fails this scenario alone. If a check fails, its last moments
    /// are written to `on_failure`.
    pub fn run(&self, rig: &RigOptions, on_failure: &Path) -> Result<Outcome> {
        let (began, document) = (Instant::now(), self.setup.document());
        let outcome = Outcome::new(document.name(), document.label());
        let runnable = self.setup.runnable()?;
        let injects = runnable
            .simulation
            .faults
            .iter()
            .any(|fault| fault.kind != FaultKind::LoopStall);
        if crate::interrupt::requested() {
            return Ok(outcome.skipped("interrupted"));
        } else if injects && !rig.is_simulated() {
            return Ok(outcome.skipped("its faults can be injected only into a simulated rig"));
        }
        let options = Options {
            rig: rig.clone(),
            ..Options::default()
        };
        let ran = session::run(&rig.modelled(&self.setup)?, &options, |session| {
            let progress = Progress::new(
                &document.name(),
                runnable.settings.timing.cycles(runnable.duration),
            );
            let mut observer = Observer::new(&self.expectations, session.analysis().coefficients());
            let mut pre_trigger = PreTrigger::new(session, rig);
            while let Some(batch) = session.next_batch() {
                pre_trigger.take(&batch);
                observer.take(&batch);
                progress.set(session.cycles());
            }
            Ok((observer, pre_trigger))
        });
        match ran {
            Ok((_, ending)) if ending.outcome.stopped => Ok(outcome.skipped("interrupted")),
            Ok(((observer, pre_trigger), ending)) => {
                let mut outcome = outcome.judged(observer.checks(&ending), began.elapsed());
                if outcome.has_failed() {
                    pre_trigger.write(
                        on_failure,
                        &session::Report::new(document.name(), rig, &ending),
                    )?;
                    outcome.recording = Some(on_failure.into());
                }
                Ok(outcome)
            }
            Err(error) if error.is_of_rig() => Ok(outcome.broken(error.to_string())),
            Err(error) => Err(error),
        }
    }
}
