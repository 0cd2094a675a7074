//! Why work could not be done.

use std::fmt::Display;
use std::path::Path;

use controller::ethercat::BusError;
use formats::{Cause, FileError, UnknownChannel};

/// The result of anything that can end an experiment.
pub type Result<T> = std::result::Result<T, Error>;

/// Why work could not be done. A message names the file, the place and the remedy.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A key of a set-up or a study is wrong.
    #[error("{place}: {problem}{}{excerpt}", if excerpt.is_empty() { "" } else { "\n" })]
    Setting {
        /// The file and line, or the override.
        place: String,
        /// The key, and what is wrong with it.
        #[source]
        problem: Problem,
        /// The lines around it, if it is in a file.
        excerpt: String,
    },
    /// A file or folder cannot be read or written.
    #[error(transparent)]
    File(#[from] FileError),
    /// The solver has no answer for a set-up.
    #[error("{setup}: {refusal}")]
    Unsolvable {
        /// The set-up's file or preset.
        setup: String,
        /// Why.
        #[source]
        refusal: sim_core::stability::Refusal,
    },
    /// An option or other input is wrong.
    #[error("{0}")]
    Input(#[source] Cause),
    /// The bus did not come up.
    #[error(transparent)]
    Bus(BusError),
    /// The rig failed in another way.
    #[error("{0}")]
    Rig(#[source] Cause),
}

impl Error {
    /// The message without the excerpt of the file that follows it.
    pub fn first_line(&self) -> String {
        self.to_string()
            .lines()
            .next()
            .unwrap_or_default()
            .to_owned()
    }

    /// Bad input.
    pub fn input(cause: impl Into<Cause>) -> Self {
        Self::Input(cause.into())
    }

    /// A problem with the file or folder at `path`.
    pub fn file(path: &Path, cause: impl Into<Cause>) -> Self {
        FileError::new(path, cause).into()
    }

    /// A failure of the rig.
    pub fn rig(cause: impl Into<Cause>) -> Self {
        Self::Rig(cause.into())
    }

    /// Whether the rig is to blame, and not the input.
    pub fn is_of_rig(&self) -> bool {
        matches!(self, Self::Bus(_) | Self::Rig(_))
    }
}

impl From<UnknownChannel> for Error {
    fn from(error: UnknownChannel) -> Self {
        Self::input(error)
    }
}

/// Refuses an option with `message` unless the condition `holds`.
pub(crate) fn require(holds: bool, message: impl Display) -> Result<()> {
    holds
        .then_some(())
        .ok_or_else(|| Error::input(message.to_string()))
}

/// A complaint about a key. [`Document::locate`](crate::config::Document::locate) finds its line.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{key}{}{message}", if key.is_empty() { "" } else { ": " })]
pub struct Problem {
    /// The dotted key, such as `plant.mode[0].mass`.
    pub key: String,
    /// What is wrong, and the remedy.
    pub message: String,
}

impl Problem {
    /// A complaint about `key`.
    pub fn new(key: impl Display, message: impl Display) -> Self {
        Self {
            key: key.to_string(),
            message: message.to_string(),
        }
    }
}
