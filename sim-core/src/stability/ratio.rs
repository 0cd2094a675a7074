//! The common period of the teeth and the support's samples.

/// The most teeth in a common period.
const MAX_TEETH_IN_PERIOD: usize = 256;

/// The rational number that stands for τ/h: so many samples take as long as so many teeth.
///
/// The speed is kept exact, because the lobes are very sensitive to it; the support's period is
/// what moves.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SamplingRatio {
    /// r.
    pub samples: usize,
    /// s.
    pub teeth: usize,
    /// The relative change that this makes in the support's period.
    pub period_error: f64,
}

impl SamplingRatio {
    /// The shortest period of whole `pattern`s of teeth that gives `exact` samples a tooth
    /// within a relative `tolerance`, or else the closest of bounded length.
    pub(super) fn approximate(exact: f64, pattern: usize, tolerance: f64) -> Self {
        let with = |patterns: usize| {
            let teeth = patterns * pattern;
            let samples = (exact * teeth as f64).round().max(1.0);
            Self {
                samples: samples as usize,
                teeth,
                period_error: exact * teeth as f64 / samples - 1.0,
            }
        };
        let mut best = with(1);
        for patterns in 2..=MAX_TEETH_IN_PERIOD / pattern {
            if best.period_error.abs() <= tolerance {
                break;
            }
            let next = with(patterns);
            // The margin keeps a multiple of the best ratio from winning by rounding.
            if next.period_error.abs() < best.period_error.abs() - 1e-14 {
                best = next;
            }
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pi_gets_its_classical_approximations() {
        let ratio = |tolerance| {
            let found = SamplingRatio::approximate(std::f64::consts::PI, 1, tolerance);
            (found.samples, found.teeth)
        };
        assert_eq!(ratio(1e-3), (22, 7));
        assert_eq!(ratio(1e-12), (355, 113));
    }
}
