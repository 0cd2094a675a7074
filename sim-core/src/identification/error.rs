//! Why a measurement gives no model.

/// Why a measurement gives no model.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum IdentificationError {
    /// The band is too narrow for the resolution.
    #[error("the band holds {found} frequency lines and a fit needs {needed}")]
    TooFewLines {
        /// Lines in the band.
        found: usize,
        /// The fewest that will do.
        needed: usize,
    },
    /// Curves that are fitted together need one frequency axis.
    #[error("curve {} has other frequency lines than the first", .0 + 1)]
    DifferentAxes(usize),
    /// A curve is zero throughout the band, or not finite.
    #[error("curve {} is zero throughout the band, or not finite", .0 + 1)]
    EmptyCurve(usize),
    /// The equations have no unique solution.
    #[error("the data do not determine the unknowns: some of the factors vary only together")]
    Singular,
    /// A regression needs more observations than unknowns, or it has no confidence interval.
    #[error("{found} values cannot give {unknowns} unknowns with confidence intervals")]
    TooFewRuns {
        /// Observations.
        found: usize,
        /// Unknowns.
        unknowns: usize,
    },
    /// A cutting law needs more than one feed.
    #[error("all runs have the same feed, and a cutting law needs at least two")]
    OneFeed,
    /// A power law needs positive values.
    #[error("run {} has a force or a factor that is not positive", .0 + 1)]
    NotPositive(usize),
    /// The sampling is too slow for the cutter.
    #[error("a tooth period spans {0:.1} samples, and at least 8 are needed")]
    TooFewSamples(f64),
    /// The force never settles.
    #[error("the force is never steady for three revolutions")]
    NoSteadyPart,
}
