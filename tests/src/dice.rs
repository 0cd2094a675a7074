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
