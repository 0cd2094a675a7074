//! Measured stability charts.
