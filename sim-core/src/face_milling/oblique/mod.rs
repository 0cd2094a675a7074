//! Milling a convex profile line by line with an inclined straight edge, after Kuts and
//! Chevychelov (2023).
//!
//! A straight edge at an *inclination* λ sweeps a hyperboloid, whose waist hugs a convex part.
//! Turning the axis towards the feed by a *tilt* ξ tightens the waist as the part sees it. The
//! *groove* is the cross-section that one pass leaves; the *scallop* is the ridge between two.

mod cutter;
mod plan;
mod profile;
mod spline;
#[cfg(test)]
mod tests;

pub use cutter::{Contact, Cutter};
pub use plan::{Pass, best_inclination, matching_tilt, plan_passes, residual_stock};
pub use profile::{Profile, Station};

/// The most passes in a plan.
const MAX_PASSES: usize = 2000;

/// A point or direction in the plane across the feed.
pub type Vec2 = nalgebra::Vector2<f64>;

/// Why a cutter or a profile cannot be used.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A size or angle outside its range.
    #[error("{0}")]
    Range(&'static str),
    /// The edge would cross the cutter's axis.
    #[error(
        "the edge reaches the cutter's axis: shorten it, or raise the diameter or the lead angle"
    )]
    EdgeCrossesAxis,
    /// The feed runs inside the cone that the edge sweeps, so only the rims cut.
    #[error(
        "the edge leaves no surface at this tilt, only its ends cut: keep the tilt below {:.2} deg",
        limit.to_degrees()
    )]
    NoEnvelope {
        /// The tilt at which the groove closes to a cusp (rad).
        limit: f64,
    },
    /// The profile is hollow.
    #[error(
        "the profile is concave: point {} lies {:.1} um below the line between its neighbours on \
         the hull, and this method cuts convex profiles only",
        point + 1,
        depth * 1e6
    )]
    Concave {
        /// The deepest point, counted from zero.
        point: usize,
        /// How deep it lies (m).
        depth: f64,
    },
    /// The points describe no smooth convex curve.
    #[error(
        "no smooth convex curve follows the points near point {}: split the profile at a corner, \
         add points, or state a coarser accuracy",
        point + 1
    )]
    Rough {
        /// Where, counted from zero.
        point: usize,
    },
    /// The groove is tighter than the part even without tilt.
    #[error(
        "the cutter gouges the part {:.2} mm along the profile, even without tilt: \
         lower the inclination",
        distance * 1e3
    )]
    Gouge {
        /// The distance along the profile (m).
        distance: f64,
    },
    /// The plan is too long.
    #[error("more than {MAX_PASSES} passes are needed: allow a higher scallop or a longer edge")]
    TooManyPasses,
}

fn require(condition: bool, message: &'static str) -> Result<(), Error> {
    condition.then_some(()).ok_or(Error::Range(message))
}
