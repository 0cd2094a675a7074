//! The results of scenarios, as words, JSON and JUnit XML.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};
use serde::Serialize;

use super::observer::Check;
use crate::error::{Error, Result};
use crate::output::Files;
use crate::session::RigOptions;

/// The version of this result's JSON.
const VERSION: u32 = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Passed,
    Failed,
    Skipped,
    /// The rig did not come up.
    Error,
}

/// What became of one scenario.
#[derive(Debug, Clone, Serialize)]
pub struct Outcome {
    name: String,
    source: String,
    status: Status,
    /// Why it was not run.
    reason: Option<String>,
    checks: Vec<Check>,
    /// The last moments of a run that failed.
    pub(super) recording: Option<PathBuf>,
    #[serde(skip)]
    took: Duration,
}

impl Outcome {
    pub(super) fn new(name: String, source: String) -> Self {
        Self {
            name,
            source,
            status: Status::Skipped,
            reason: None,
            checks: Vec::new(),
            recording: None,
            took: Duration::ZERO,
        }
    }

    pub(super) fn skipped(self, reason: &str) -> Self {
        Self {
            reason: Some(reason.into()),
            ..self
        }
    }

    pub(super) fn broken(self, reason: String) -> Self {
        Self {
            status: Status::Error,
            reason: Some(reason),
            ..self
        }
    }

    pub(super) fn judged(self, checks: Vec<Check>, took: Duration) -> Self {
        let status = if checks.iter().all(|check| check.passed) {
            Status::Passed
        } else {
            Status::Failed
        };
        Self {
            status,
            checks,
            took,
            ..self
        }
    }

    pub(super) fn has_failed(&self) -> bool {
        self.status == Status::Failed
    }

    fn test_case(&self, rig: &str) -> TestCase {
        let mut status = match self.status {
            Status::Passed => TestCaseStatus::success(),
            Status::Failed => TestCaseStatus::non_success(NonSuccessKind::Failure),
            Status::Error => TestCaseStatus::non_success(NonSuccessKind::Error),
            Status::Skipped => TestCaseStatus::skipped(),
        };
        let failed = self
            .checks
            .iter()
            .filter(|check| !check.passed)
            .map(Check::to_string);
        status.set_message(
            failed
                .chain(self.reason.clone())
                .collect::<Vec<_>>()
                .join("; "),
        );
        let mut case = TestCase::new(self.name.as_str(), status);
        case.set_classname(self.source.as_str())
            .set_assertions(self.checks.len())
            .set_time(self.took)
            .set_system_out(format!("On {rig}\n{self}"));
        case
    }
}

/// The results of all scenarios.
#[derive(Debug, Clone, Serialize)]
pub struct Report {
    version: u32,
    rig: String,
    passed: usize,
    failed: usize,
    skipped: usize,
    interrupted: bool,
    scenarios: Vec<Outcome>,
    junit: PathBuf,
}

impl Report {
    /// Counts the outcomes, and writes them as JUnit XML and as JSON.
    pub fn write(scenarios: Vec<Outcome>, rig: &RigOptions, files: &Files) -> Result<Self> {
        let rig = rig.describe();
        let mut suite = TestSuite::new("scenarios");
        suite.add_test_cases(scenarios.iter().map(|scenario| scenario.test_case(&rig)));
        let mut junit = quick_junit::Report::new("hil-bench");
        junit.add_test_suite(suite);
        let count = |status| {
            scenarios
                .iter()
                .filter(|scenario| scenario.status == status)
                .count()
        };
        let report = Self {
            version: VERSION,
            rig,
            passed: count(Status::Passed),
            failed: count(Status::Failed) + count(Status::Error),
            skipped: count(Status::Skipped),
            interrupted: crate::interrupt::requested(),
            junit: files.write("xml", junit.to_string().map_err(Error::input)?)?,
            scenarios,
        };
        files.json("json", &report)?;
        Ok(report)
    }

    /// Whether the rig failed in a scenario.
    pub fn has_rig_error(&self) -> bool {
        self.scenarios
            .iter()
            .any(|scenario| scenario.status == Status::Error)
    }

    /// Whether all passed. A test that was cut short, or that checked nothing, has not.
    pub fn has_passed(&self) -> bool {
        self.failed == 0 && self.passed > 0 && !self.interrupted
    }
}

impl fmt::Display for Check {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let when = if self.when.is_empty() {
            String::new()
        } else {
            format!(" ({})", self.when)
        };
        write!(out, "{}{when}: {}", self.key, self.found)?;
        if self.found == self.expected {
            return Ok(());
        }
        write!(out, ", expected {}", self.expected)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let status = match self.status {
            Status::Passed => "pass",
            Status::Failed => "FAIL",
            Status::Skipped => "skip",
            Status::Error => "ERROR",
        };
        writeln!(out, "{status:<5} {}", self.name)?;
        for check in &self.checks {
            writeln!(
                out,
                "      {:<4} {check}",
                if check.passed { "ok" } else { "FAIL" }
            )?;
        }
        if let Some(path) = &self.recording {
            writeln!(out, "      Its end is in {}", path.display())?;
        }
        self.reason
            .iter()
            .try_for_each(|reason| writeln!(out, "      {reason}"))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            out,
            "\n{} passed, {} failed, {} skipped, on {}",
            self.passed, self.failed, self.skipped, self.rig
        )?;
        writeln!(out, "Wrote {}", self.junit.display())
    }
}
