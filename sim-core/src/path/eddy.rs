//! Eddy currents in a solid core, as a ladder of lead-lags.

use core::f64::consts::{FRAC_2_PI, PI};

use super::{Filter, Section};

const RUNGS: usize = 8;
/// The lowest pole over the corner frequency, and the ratio from each pole to the next.
const LOWEST: f64 = 1e-3;
const SPACING: f64 = 5.0;

impl Filter {
    /// The half-order roll-off `1 / (1 + √(s/ω))` with its corner ω at `corner` Hz, in eight
    /// sections. It is right within 1.2% up to twenty times the corner.
    pub fn eddy_currents(corner: f64) -> Self {
        Self::ladder(corner, LOWEST, SPACING)
    }

    /// The same with the first pole at the share `lowest` of the corner, and each next one
    /// `spacing` times as high.
    pub(crate) fn ladder(corner: f64, lowest: f64, spacing: f64) -> Self {
        // The roll-off is a continuum of lags, of which the share (2/π) atan √t has its pole
        // below t ω. Each rung stands for those around it, and the fastest pass straight through.
        let poles: [f64; RUNGS] =
            core::array::from_fn(|rung| lowest * libm::pow(spacing, rung as f64));
        let mut shares =
            poles.map(|pole| libm::log(spacing) / PI * libm::sqrt(pole) / (1.0 + pole));
        let through =
            1.0 - FRAC_2_PI * libm::atan(libm::sqrt(poles[RUNGS - 1] * libm::sqrt(spacing)));
        shares[0] += 1.0 - through - shares.iter().sum::<f64>();
        let at = |minus_s: f64| {
            let lags = poles.iter().zip(&shares);
            through
                + lags
                    .map(|(pole, share)| share / (1.0 - minus_s / pole))
                    .sum::<f64>()
        };
        // One zero lies above each pole, and below the next.
        let sections = poles.map(|pole| {
            let (mut low, mut high) = (pole, pole * spacing);
            for _ in 0..50 {
                let middle = libm::sqrt(low * high);
                *(if at(middle) < 0.0 {
                    &mut low
                } else {
                    &mut high
                }) = middle;
            }
            Section::LeadLag {
                zero: low * corner,
                pole: pole * corner,
            }
        });
        Self::new(&sections).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Complex;

    use super::*;

    #[test]
    fn the_ladder_follows_the_half_order_roll_off() {
        let ladder = Filter::eddy_currents(5e3);
        for ratio in (0..=63).map(|tenth| 1e-5 * 10f64.powf(f64::from(tenth) / 10.0)) {
            let exact = (Complex::new(0.0, ratio).sqrt() + 1.0).inv();
            let found = ladder.response(Complex::new(0.0, 2.0 * PI * 5e3 * ratio));
            assert!(
                (found / exact - 1.0).norm() < 0.012,
                "{found} for {exact} at {ratio}"
            );
        }
    }
}
