//! Machining dynamics: structures, cutting forces, sampled force control and stability.
//!
//! Everything is in SI units. What runs per sample is `no_std` and never allocates; analysis
//! needs the default `std` feature.
#![cfg_attr(not(feature = "std"), no_std)]

#[cfg(feature = "std")]
pub mod face_milling;
#[cfg(feature = "std")]
pub mod identification;
#[cfg(feature = "std")]
pub mod linalg;
#[cfg(feature = "std")]
pub mod stability;
