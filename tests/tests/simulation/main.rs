//! What stands in for the hardware: the awkward rig, plants from FMUs, and the robot.

mod fmu;
mod inertial;
mod places;
mod robot;
mod signal_path;
mod wall;

use lab::config::{Document, Setup, presets};

/// `args`, then `--set` for each of `settings`.
fn with<'a>(args: &[&'a str], settings: &[&'a str]) -> Vec<&'a str> {
    let sets = settings.iter().flat_map(|setting| ["--set", setting]);
    args.iter().copied().chain(sets).collect()
}

/// A preset with `settings` on top.
fn setup(preset: &str, settings: Vec<String>) -> Setup {
    let document = Document::from_text("test.toml", presets::find(preset).unwrap().text.to_owned());
    Setup::new(document.unwrap().overridden(&settings).unwrap()).unwrap()
}
