//! Set-ups with expectations.
