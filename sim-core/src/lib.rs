//! Machining dynamics: structures, cutting forces, sampled force control and stability.
//!
//! Everything is in SI units. What runs per sample is `no_std` and never allocates; analysis
//! needs the default `std` feature.
//!
//! Displacement is that of the tool relative to the workpiece: x along the feed, y across it,
//! and z along the tool towards the spindle.
#![cfg_attr(not(feature = "std"), no_std)]

pub mod actuator;
pub mod cutting;
pub mod dither;
pub mod estimator;
pub mod history;
pub mod law;
pub mod magnet;
pub mod path;
pub mod plant;
pub mod ramp;
pub mod sensor;
pub mod structure;
pub mod support;
mod vector;

#[cfg(feature = "std")]
pub mod boundary;
#[cfg(feature = "std")]
pub mod chatter;
#[cfg(feature = "std")]
pub mod face_milling;
#[cfg(feature = "std")]
pub mod harmonics;
#[cfg(feature = "std")]
pub mod identification;
#[cfg(feature = "std")]
mod least_squares;
#[cfg(feature = "std")]
pub mod linalg;
#[cfg(feature = "std")]
pub mod misfit;
#[cfg(feature = "std")]
pub mod part;
#[cfg(feature = "std")]
pub mod spectrum;
#[cfg(feature = "std")]
pub mod stability;
#[cfg(feature = "std")]
mod statistics;
#[cfg(feature = "std")]
pub mod verdict;
#[cfg(feature = "std")]
pub mod zero_order;

pub use vector::{Axis, Vec3};

/// A list of at most `N` items that is `Copy` and never allocates.
pub type Bounded<T, const N: usize> = tinyvec::ArrayVec<[T; N]>;
