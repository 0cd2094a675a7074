//! Seeded random draws.

use std::hash::{DefaultHasher, Hash, Hasher};

/// A seed, and how many numbers have been drawn from it.
#[derive(Hash)]
pub struct Dice(pub u64, pub u64);

impl Dice {
    /// A whole number below `count`.
    pub fn below(&mut self, count: u64) -> u64 {
        self.1 += 1;
        let mut hasher = DefaultHasher::new();
        self.hash(&mut hasher);
        hasher.finish() % count
    }

    /// One of `choices`.
    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }

    /// A number from `low` to `high`.
    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.below(1001) as f64 / 1000.0
    }
}

/// `work` on each of so many seeds, on two threads.
pub fn seeded<T: Send>(count: u64, work: impl Fn(u64) -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let work = &work;
        let halves = [0..count / 2, count / 2..count]
            .map(|seeds| scope.spawn(move || Vec::from_iter(seeds.map(work))));
        halves
            .into_iter()
            .flat_map(|half| half.join().unwrap())
            .collect()
    })
}
