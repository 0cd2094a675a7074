//! One run of the loop, from bring-up to the safe exit.
