//! The step, the guard and the loop against the software plant, in lock-step time.

mod bench;
mod guard;
mod laws;
mod robot;
mod runner;
