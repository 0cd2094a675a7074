//! Prediction of chatter.
