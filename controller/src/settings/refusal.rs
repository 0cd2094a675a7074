//! Why settings cannot be run.

/// Settings that cannot be run.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {problem}")]
pub struct Refusal {
    /// The key to change, such as `support.period`.
    pub key: &'static str,
    /// What is wrong, and the remedy.
    pub problem: String,
}

pub(crate) fn require(
    holds: bool,
    key: &'static str,
    problem: impl FnOnce() -> String,
) -> Result<(), Refusal> {
    if holds {
        Ok(())
    } else {
        Err(Refusal {
            key,
            problem: problem(),
        })
    }
}

pub(super) fn micros(time: f64) -> String {
    format!("{} µs", (time * 1e9).round() / 1e3)
}
