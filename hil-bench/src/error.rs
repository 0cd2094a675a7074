//! Errors, and the exit status each one earns.

use std::{fmt::Display, path::Path};

/// The result of anything that can end a command.
pub type Result<T> = std::result::Result<T, Error>;

/// The exit status of a command.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    /// Done. Chatter is a finding, not an error.
    Done = 0,
    /// A check failed.
    CheckFailed = 1,
    /// The input was wrong.
    BadInput = 2,
    /// The rig faulted.
    RigFault = 3,
}

/// Why a command stopped. A message names the file, the place and the remedy.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Bad input.
    #[error("{0}")]
    Input(String),
    /// The rig failed.
    #[error("{0}")]
    Rig(String),
}

impl Error {
    /// Bad input.
    pub fn input(message: impl Display) -> Self {
        Self::Input(message.to_string())
    }

    /// A problem with the file or folder at `path`.
    pub fn file(path: &Path, problem: impl Display) -> Self {
        Self::Input(format!("{}: {problem}", path.display()))
    }

    /// A failure of the rig.
    pub fn rig(message: impl Display) -> Self {
        Self::Rig(message.to_string())
    }

    /// The exit status for this error.
    pub fn exit(&self) -> Exit {
        match self {
            Self::Input(_) => Exit::BadInput,
            Self::Rig(_) => Exit::RigFault,
        }
    }
}
