//! What a release offered still works: its files, its command line and API, and its Rust items.

mod items;
mod stored;
mod surface;

use std::path::PathBuf;

use end_to_end::{Bench, repository};

/// The folders of `tests/stored`, oldest first.
const RELEASES: [&str; 2] = ["0.1.0", "8a1d352"];

fn stored(release: &str, name: &str) -> PathBuf {
    repository("tests/stored").join(release).join(name)
}

/// Puts the release's files into the working folder.
fn with_stored_files(release: &str, bench: Bench) -> Bench {
    for entry in std::fs::read_dir(stored(release, ""))
        .unwrap()
        .map(Result::unwrap)
    {
        std::fs::copy(entry.path(), bench.path(entry.file_name())).unwrap();
    }
    bench
}

/// The arguments of a command line. One with a space in it stands in double quotes.
fn arguments(line: &str) -> Vec<&str> {
    let parts = line.split('"').enumerate();
    let split = parts.flat_map(|(place, part)| match place % 2 {
        0 => part.split_whitespace().collect(),
        _ => vec![part],
    });
    split.collect()
}
