//! Runs the built program in a scratch folder, as a user would.

mod awkward;
mod dice;
mod fmu;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

pub use awkward::AwkwardRig;
pub use dice::{Dice, seeded};
pub use fmu::TestFmu;

/// A [`Bench`] for the program that Cargo built for this test.
#[macro_export]
macro_rules! bench {
    () => {
        $crate::Bench::new(env!("CARGO_BIN_EXE_hil-bench-under-test"))
    };
}

/// The program and an empty working folder, which is removed on drop.
pub struct Bench {
    program: PathBuf,
    folder: tempfile::TempDir,
}

/// What a finished command left on its streams.
#[derive(Debug)]
pub struct Finished {
    /// The exit status; `None` if a signal ended it.
    pub status: Option<i32>,
    /// Standard output.
    pub stdout: String,
    /// Standard error.
    pub stderr: String,
}

impl Bench {
    /// Use [`bench!`].
    pub fn new(program: &str) -> Self {
        Self {
            program: program.into(),
            folder: tempfile::tempdir().expect("a scratch folder"),
        }
    }

    /// The program under test.
    pub fn program(&self) -> &Path {
        &self.program
    }

    /// `name` within the working folder.
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes a file into the working folder.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).expect("a writable scratch folder");
    }

    /// Reads a text file from the working folder.
    pub fn read(&self, name: impl AsRef<Path>) -> String {
        let path = self.path(name);
        std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
    }

    /// A command that is ready to spawn.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(&self.program);
        command
            .args(args)
            .current_dir(self.folder.path())
            .stdin(Stdio::null());
        command
    }

    /// Runs a command to its end.
    pub fn run(&self, args: &[&str]) -> Finished {
        self.command(args)
            .output()
            .expect("the program starts")
            .into()
    }

    /// Runs a command with `--json`, requires success and returns the object.
    #[track_caller]
    pub fn json(&self, args: &[&str]) -> Value {
        self.run(&[args, &["--json"]].concat()).exits(0).json()
    }

    /// Runs a command, requires it to be refused as bad input and returns the message.
    #[track_caller]
    pub fn refusal(&self, args: &[&str]) -> String {
        self.run(args).exits(2).stderr
    }
}

impl From<std::process::Output> for Finished {
    fn from(output: std::process::Output) -> Self {
        Self {
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }
}

impl Finished {
    /// Requires this exit status.
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(
            self.status,
            Some(status),
            "{}\n{}",
            self.stdout,
            self.stderr
        );
        self
    }

    /// Standard output as one JSON object.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}

/// `name` within the repository.
pub fn repository(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(name)
}

/// A third-party sample file, kept beside the repository. A test that needs one is `#[ignore]`d.
#[track_caller]
pub fn sample(name: &str) -> PathBuf {
    let path = repository("../shared/samples").join(name);
    assert!(path.exists(), "{} is missing", path.display());
    path
}

/// The rows of a table in `tests/reference`, each a map from column name to cell.
pub fn reference(name: &str) -> Vec<std::collections::HashMap<String, String>> {
    let text = std::fs::read_to_string(repository("tests/reference").join(name)).expect(name);
    let mut rows = text.lines().map(|line| line.split(',').map(str::to_owned));
    let header = rows.next().expect("a header");
    rows.map(|row| header.clone().zip(row).collect()).collect()
}
