//! What the user says of the measurements.

use sim_core::identification::Search;
use units::{Frequency, Length, Range, Time};

use super::measured::Link;

/// How files or arrays become frequency responses.
#[derive(Debug, Clone, Default)]
pub struct CurveOptions {
    /// The band to use, in Hz. Default: what the measurement covers.
    pub band: Option<Range<Frequency>>,
    /// Where each curve was measured, in order: `x` or `2z` for a driving point, `2z/1z` for
    /// response/force.
    pub points: Vec<Link>,
    /// How far the response's channel lags the force's, to be taken out.
    pub delay: Option<Time>,
    /// The force channel of a record, by name or number. Default: the one in newtons.
    pub force: Option<String>,
    /// The response channels of a record, or the curves of a file that has several. Default: all
    /// that measure motion.
    pub response: Vec<String>,
    /// The longest stretch of a record in one average. Default: chosen from the record.
    pub block: Option<Time>,
    /// Average double, overloaded and cut-off hits too.
    pub keep_flawed: bool,
    /// The force is continuous, as from a shaker: average overlapping Hann windows.
    pub continuous: bool,
}

/// How to identify modes.
#[derive(Debug, Clone)]
pub struct ModalOptions {
    /// How to get the curves.
    pub curves: CurveOptions,
    /// The point that cuts, for which the plant is written. Default: the first driving point.
    pub at: Option<String>,
    /// Where each point lies along a part. With them a path is written, which starts `at` a point.
    pub positions: Vec<Range<Length>>,
    /// The highest model order; raise it for more than about twenty modes.
    pub order: u16,
}

impl Default for ModalOptions {
    fn default() -> Self {
        Self {
            curves: CurveOptions::default(),
            at: None,
            positions: Vec::new(),
            order: Search::ORDER as u16,
        }
    }
}
