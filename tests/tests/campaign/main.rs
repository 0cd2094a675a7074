//! Seeded campaigns against the guard and the pre-flight check, judged at the plant.
//!
//! `CAMPAIGN=10000 cargo test --workspace --test campaign -- --nocapture` runs the whole of them.

mod draw;
mod inexact;
mod sequences;
mod watch;

/// How many sequences to run. A tenth as many inexact rigs are drawn, and at least 60.
fn size() -> u64 {
    std::env::var("CAMPAIGN").map_or(150, |count| count.parse().unwrap())
}

/// The first seed, so that a failure can be run again alone. `CAMPAIGN=1` prints its cycles.
fn first_seed() -> u64 {
    std::env::var("CAMPAIGN_FROM").map_or(0, |seed| seed.parse().unwrap())
}
