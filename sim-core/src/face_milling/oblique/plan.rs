//! The choice of inclination, tilts and step-overs for a profile.
//!
//! Equal radii at the contact (the paper's eq. 17) do not prevent a gouge: where the part flattens
//! away from the contact it rises through a groove that matches it. So each pass is checked over
//! the cutter's whole outline, the rims at the ends of the edge included.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4};

use super::cutter::Tilted;
use super::profile::{Foot, Station};
use super::{Contact, Cutter, Error, MAX_PASSES, Profile, Vec2, require};

const INCLINATION_STEP: f64 = 0.5_f64.to_radians();
const TILT_STEP: f64 = 0.01_f64.to_radians();
/// An overlap smaller than this (m) is rounding.
const TOUCHING: f64 = 1e-9;
/// Points examined on each side of the contact: this many on the edge, and as many on the rim.
const OUTLINE_POINTS: usize = 32;

/// One stroke of the cutter along the part.
#[derive(Debug, Clone, PartialEq)]
pub struct Pass {
    /// The contact's distance along the profile (m).
    pub distance: f64,
    /// The profile at the contact.
    pub station: Station,
    /// The largest tilt that does not gouge (rad).
    pub tilt: f64,
    /// The groove's radius at the contact (m).
    pub groove_radius: f64,
    /// The cutter's axis at mid-edge, in the profile's coordinates (m).
    pub centre: Vec2,
    /// The direction of the axis as seen along the feed, from the profile's x towards its y (rad).
    pub swivel: f64,
    /// The stretch of the profile that this pass brings within the scallop tolerance (m).
    pub finishes: [f64; 2],
}

/// The largest inclination up to 45°, in steps of 30′, at which no part of the untilted groove is
/// tighter than the flattest part of `profile`. The cutter's own inclination is ignored.
pub fn best_inclination(cutter: &Cutter, profile: &Profile) -> f64 {
    let flattest = 1.0 / profile.largest_radius();
    let fits = |inclination: f64| {
        let tilted = Cutter {
            inclination,
            ..*cutter
        }
        .tilted(0.0);
        (-16..=16).all(|index| {
            let along = cutter.edge_length * f64::from(index) / 32.0;
            tilted.contact(along).curvature <= flattest
        })
    };
    largest_step(INCLINATION_STEP, FRAC_PI_4, fits)
}

/// The paper's tilt: that at which the groove has `radius` (m) at the contact, or at most 45°.
pub fn matching_tilt(cutter: &Cutter, radius: f64) -> f64 {
    largest_step(TILT_STEP, largest_tilt(cutter), |tilt| {
        cutter.tilted(tilt).contact(cutter.edge_point).curvature * radius <= 1.0
    })
}

/// Passes that finish `profile` with no scallop above `scallop` (m), each as far from the one
/// before as that allows.
pub fn plan_passes(cutter: &Cutter, profile: &Profile, scallop: f64) -> Result<Vec<Pass>, Error> {
    cutter.validate()?;
    require(
        (1e-8..=cutter.diameter / 10.0).contains(&scallop),
        "the scallop must be between 10 nm and a tenth of the diameter",
    )?;
    let length = profile.length();
    require(length >= 1e-4, "the profile must be at least 0.1 mm long")?;
    let reach = cutter.edge_length + cutter.diameter;
    if length > reach * MAX_PASSES as f64 {
        return Err(Error::TooManyPasses);
    }
    let place = |distance| Placed::closest(cutter, profile, distance).map(|at| at.pass(scallop));
    let slack = 1e-5 * length.min(cutter.edge_length);
    let mut passes = Vec::new();
    let mut finished = 0.0;
    while passes.is_empty() || finished < length - slack {
        if passes.len() == MAX_PASSES {
            return Err(Error::TooManyPasses);
        }
        // The start of the profile is only ever reached to within the bisection's resolution.
        let joins = f64::max(finished, slack);
        let mut best = place(finished)?;
        let mut too_far = (finished + reach).min(length);
        while too_far - best.distance > 10.0 * slack {
            let candidate = place((best.distance + too_far) / 2.0)?;
            if candidate.finishes[0] > joins {
                too_far = candidate.distance;
            } else {
                best = candidate;
            }
        }
        finished = best.finishes[1];
        passes.push(best);
    }
    Ok(passes)
}

/// What `pass` alone leaves on the part: pairs of the distance along the profile and the height
/// above it (m), over the stretch that the pass finishes.
pub fn residual_stock(cutter: &Cutter, profile: &Profile, pass: &Pass) -> Vec<(f64, f64)> {
    let placed = Placed::new(cutter, profile, pass.distance, pass.tilt);
    let side = |side: f64| {
        let end = placed.finishing_end(side, |foot| {
            (pass.finishes[0]..=pass.finishes[1]).contains(&foot.distance)
        });
        (1..=20).map(move |index| (side, end * f64::from(index) / 20.0))
    };
    side(-1.0)
        .rev()
        .chain(side(1.0))
        .filter_map(|(side, outward)| placed.foot(side, outward))
        .map(|foot| (foot.distance, foot.gap))
        .collect()
}

fn largest_tilt(cutter: &Cutter) -> f64 {
    if cutter.inclination == 0.0 {
        // A cylinder or cone leaves a flat at any tilt.
        return 0.0;
    }
    (cutter.tilt_limit() - TILT_STEP).clamp(0.0, FRAC_PI_4)
}

/// The largest multiple of `step` up to `limit` that `fits`, or zero.
fn largest_step(step: f64, limit: f64, fits: impl Fn(f64) -> bool) -> f64 {
    let (mut good, mut bad) = (0, (limit / step + 1e-6) as u32 + 1);
    while bad - good > 1 {
        let middle = (good + bad) / 2;
        if fits(f64::from(middle) * step) {
            good = middle;
        } else {
            bad = middle;
        }
    }
    f64::from(good) * step
}

/// The cutter set against the profile.
struct Placed<'a> {
    cutter: &'a Cutter,
    profile: &'a Profile,
    distance: f64,
    tilt: f64,
    tilted: Tilted,
    contact: Contact,
    station: Station,
}

impl<'a> Placed<'a> {
    fn new(cutter: &'a Cutter, profile: &'a Profile, distance: f64, tilt: f64) -> Self {
        let tilted = cutter.tilted(tilt);
        Self {
            cutter,
            profile,
            distance,
            tilt,
            contact: tilted.contact(cutter.edge_point),
            tilted,
            station: profile.at(distance),
        }
    }

    /// At the largest tilt that does not gouge.
    fn closest(cutter: &'a Cutter, profile: &'a Profile, distance: f64) -> Result<Self, Error> {
        let at = |tilt| Self::new(cutter, profile, distance, tilt);
        let tilt = largest_step(TILT_STEP, largest_tilt(cutter), |tilt| !at(tilt).gouges());
        // A flat groove cannot gouge a convex part, whatever ripple the fitted curve has.
        if cutter.inclination != 0.0 && tilt == 0.0 && at(0.0).gouges() {
            return Err(Error::Gouge { distance });
        }
        Ok(at(tilt))
    }

    fn gouges(&self) -> bool {
        self.contact.curvature * self.station.radius > 1.0
            || [-1.0, 1.0].into_iter().any(|side| {
                outline_steps()
                    .filter_map(|outward| self.foot(side, outward))
                    .any(|foot| foot.gap < -TOUCHING)
            })
    }

    fn pass(&self, scallop: f64) -> Pass {
        let finishes = [-1.0, 1.0].map(|side: f64| {
            let end = self.finishing_end(side, |foot| foot.gap <= scallop);
            self.foot(side, end)
                .map_or(self.distance, |foot| foot.distance)
        });
        let axis = self.turned(Vec2::x());
        Pass {
            distance: self.distance,
            station: self.station,
            tilt: self.tilt,
            groove_radius: 1.0 / self.contact.curvature.abs(),
            centre: self.station.point - self.turned(self.contact.point),
            swivel: axis.y.atan2(axis.x),
            finishes,
        }
    }

    /// How far out on one side the outline stays over the profile and `within` a condition.
    fn finishing_end(&self, side: f64, within: impl Fn(Foot) -> bool) -> f64 {
        let holds = |outward| self.foot(side, outward).is_some_and(&within);
        let mut good = 0.0;
        for mut bad in outline_steps() {
            if holds(bad) {
                good = bad;
                continue;
            }
            for _ in 0..30 {
                let middle = (good + bad) / 2.0;
                *(if holds(middle) { &mut good } else { &mut bad }) = middle;
            }
            break;
        }
        good
    }

    /// The foot of a point of the outline. `outward` runs from 0 at the contact, through 1 at the
    /// end of the edge on that `side`, to 2 a quarter turn round the rim.
    fn foot(&self, side: f64, outward: f64) -> Option<Foot> {
        let (start, end) = (self.cutter.edge_point, side * self.cutter.edge_length / 2.0);
        let along = start + (end - start) * outward.min(1.0);
        // Cubed, because the rim can only dip into the part right next to the edge's end. A
        // rising rotation moves a point along the projected axis, the way the edge runs.
        let round_rim = side * FRAC_PI_2 * (outward - 1.0).max(0.0).powi(3);
        let rotation = self.tilted.forming_rotation(along) + round_rim;
        let offset = self.tilted.surface(along, rotation) - self.contact.point;
        self.profile
            .foot(self.station.point + self.turned(offset), self.distance)
    }

    /// A vector of the groove's cross-section in the profile's coordinates.
    fn turned(&self, vector: Vec2) -> Vec2 {
        let normal = self.contact.normal;
        self.station.tangent * vector.perp(&normal) - self.station.normal * vector.dot(&normal)
    }
}

fn outline_steps() -> impl Iterator<Item = f64> {
    (1..=2 * OUTLINE_POINTS).map(|index| index as f64 / OUTLINE_POINTS as f64)
}
