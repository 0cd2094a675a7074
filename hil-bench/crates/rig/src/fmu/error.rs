//! Why an FMU cannot serve as the plant.

use std::io;
use std::sync::{Arc, Mutex, PoisonError};

/// Why an FMU cannot serve as the plant. The message leaves out the FMU's own path.
#[derive(Debug, thiserror::Error)]
pub enum FmuError {
    /// The file cannot be read.
    #[error("{0}")]
    Read(#[source] io::Error),
    /// It is not a whole ZIP archive.
    #[error("is not an FMU, which is a ZIP archive, or is damaged ({0}); export it again")]
    Archive(#[from] zip::result::ZipError),
    /// Its files cannot be written to a temporary folder.
    #[error(
        "cannot be unpacked into a temporary folder ({0}); export it again, or set TMPDIR to a folder with room"
    )]
    Unpack(#[source] io::Error),
    /// An entry would be written, or would point, outside the FMU's folder.
    #[error("has the unsafe path {0:?}, which leads out of the archive; do not use this file")]
    UnsafePath(String),
    /// It unpacks to too much.
    #[error("unpacks to more than 2 GiB or 100,000 files, which is the limit")]
    TooLarge,
    /// `modelDescription.xml` is missing or is not one of a co-simulation in FMI 2 or 3.
    #[error("modelDescription.xml {0}")]
    Description(String),
    /// It has no binary for this machine.
    #[error(
        "has no binary for this platform, Linux on {}, but {found}; export it for Linux, or compile its sources",
        std::env::consts::ARCH
    )]
    Platform {
        /// What it has instead, in words.
        found: String,
    },
    /// Its binary cannot be loaded, or lacks a function.
    #[error("its binary cannot be used: {0}")]
    Library(String),
    /// A variable that the set-up names does not fit.
    #[error("{problem}")]
    Variable {
        /// The key within `[simulation.fmu]`.
        key: String,
        /// What is wrong, and the remedy.
        problem: String,
    },
    /// It may have only one instance, and has one.
    #[error(
        "can be instantiated only once in a process, and is in use; let the other run end first"
    )]
    InUse,
    /// One of its functions reported a failure.
    #[error("{action} failed at {time:.6} s: {reason}")]
    Failed {
        /// What was asked of it, such as "a step".
        action: &'static str,
        /// Its time, in s.
        time: f64,
        /// Its status, and its last message.
        reason: String,
    },
    /// Its outputs change less often than the rig samples.
    #[error(
        "{what} is held for {} us at a time, and the rig samples every {} us; export the FMU with an \
         internal step that divides the sample period",
        Micro(*.held), Micro(*.sample_period)
    )]
    Held {
        /// The output, in words.
        what: String,
        /// For how long it stands still, in s.
        held: f64,
        /// In s.
        sample_period: f64,
    },
    /// An output stood still for a whole run. It may model a dead sensor, so this is only a hint.
    #[error(
        "the output {0:?} never changed while its input did; the FMU may hold it for a long internal \
         step, or it does not depend on that input"
    )]
    Still(String),
}

/// A time in s, shown in µs to a tenth.
struct Micro(f64);

impl std::fmt::Display for Micro {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", (self.0 * 1e7).round() / 10.0)
    }
}

/// The first failure of any instance. An instance takes its lock only once it has failed.
#[derive(Debug, Clone, Default)]
pub(super) struct FailureSlot(Arc<Mutex<Option<FmuError>>>);

impl FailureSlot {
    pub fn keep(&self, error: FmuError) {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .get_or_insert(error);
    }

    pub fn take(&self) -> Option<FmuError> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}
