//! Readers for measured data.
