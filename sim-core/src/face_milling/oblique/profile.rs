//! The convex cross-section of the part.

use std::f64::consts::{PI, TAU};

use super::spline::Spline;
use super::{Error, Vec2, require};

/// How many places along a profile are examined for its flattest part and for hollows.
const SURVEY: usize = 2000;

/// A smooth convex curve, with the metal inside its bend.
#[derive(Debug, Clone)]
pub struct Profile {
    curve: Curve,
    length: f64,
}

#[derive(Debug, Clone)]
enum Curve {
    Involute {
        base_radius: f64,
        from: f64,
    },
    /// `turn` is 1 if the curve bends to the left, and −1 if to the right.
    Fitted {
        spline: Spline,
        turn: f64,
    },
}

/// A place on a profile.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Station {
    /// The point (m).
    pub point: Vec2,
    /// The unit tangent, towards the profile's end.
    pub tangent: Vec2,
    /// The unit normal, out of the metal.
    pub normal: Vec2,
    /// The radius of curvature (m); infinite on a flat.
    pub radius: f64,
}

/// The place on a profile that is nearest to a point.
#[derive(Debug, Clone, Copy)]
pub(super) struct Foot {
    pub distance: f64,
    /// Negative inside the metal.
    pub gap: f64,
}

impl Profile {
    /// The involute of a circle of `base_radius` (m) between two roll angles (rad).
    pub fn involute(base_radius: f64, from: f64, to: f64) -> Result<Self, Error> {
        require(
            (1e-4..=100.0).contains(&base_radius),
            "the base radius must be between 0.1 mm and 100 m",
        )?;
        require(
            from >= 0.0 && to > from && to <= PI,
            "the roll angles must rise, from 0 or more to at most 180 deg",
        )?;
        Ok(Self {
            curve: Curve::Involute { base_radius, from },
            length: base_radius * (to * to - from * from) / 2.0,
        })
    }

    /// A curve within `accuracy` (m) of `points`, which are in order along the profile. `outward`
    /// points roughly out of the metal.
    pub fn through(points: &[Vec2], outward: Vec2, accuracy: f64) -> Result<Self, Error> {
        require(
            (4..=20_000).contains(&points.len()),
            "a profile needs from 4 to 20,000 points",
        )?;
        require(
            accuracy >= 1e-9 && accuracy.is_finite(),
            "the profile's accuracy must be at least 1 nm",
        )?;
        let mut distances = vec![0.0];
        for pair in points.windows(2) {
            let chord = (pair[1] - pair[0]).norm();
            require(
                chord > 0.0 && chord.is_finite(),
                "successive points of a profile must be finite and distinct",
            )?;
            distances.push(distances[distances.len() - 1] + chord);
        }
        let side = outward.perp(&(points[points.len() - 1] - points[0]));
        require(
            side.abs() > accuracy,
            "the profile's ends are in line with the side given for the metal: name another side",
        )?;
        let turn = side.signum();

        // Each point may be off by the accuracy, and so may the chord above it.
        let (point, depth) = deepest_hollow(points, turn);
        if depth > 2.0 * accuracy {
            return Err(Error::Concave { point, depth });
        }
        let spline =
            Spline::fit(points, &distances, accuracy).map_err(|point| Error::Rough { point })?;
        let profile = Self {
            curve: Curve::Fitted { spline, turn },
            length: distances[distances.len() - 1],
        };
        // A spline rings about a corner, and between points that are too far apart.
        let curve: Vec<Vec2> = profile.survey().map(|station| station.point).collect();
        let (index, depth) = deepest_hollow(&curve, turn);
        if depth > 4.0 * accuracy {
            let distance = profile.length * index as f64 / SURVEY as f64;
            let point = distances.partition_point(|&at| at < distance);
            return Err(Error::Rough { point });
        }
        Ok(profile)
    }

    /// The length (m). For a table of points, that of the polygon through them.
    pub fn length(&self) -> f64 {
        self.length
    }

    /// The radius of curvature where the profile is flattest (m).
    pub fn largest_radius(&self) -> f64 {
        let knots = match &self.curve {
            Curve::Involute { .. } => &[],
            Curve::Fitted { spline, .. } => spline.knots(),
        };
        self.survey()
            .chain(knots.iter().map(|&knot| self.at(knot)))
            .map(|station| station.radius)
            .fold(0.0, f64::max)
    }

    /// The place `distance` (m) from the start.
    pub fn at(&self, distance: f64) -> Station {
        match &self.curve {
            &Curve::Involute { base_radius, from } => {
                let roll = (from * from + 2.0 * distance / base_radius).sqrt();
                let (sin, cos) = roll.sin_cos();
                let (tangent, normal) = (Vec2::new(cos, sin), Vec2::new(sin, -cos));
                Station {
                    point: (tangent + normal * roll) * base_radius,
                    tangent,
                    normal,
                    radius: base_radius * roll,
                }
            }
            Curve::Fitted { spline, turn } => {
                let [point, slope, bend] = spline.at(distance);
                let tangent = slope.normalize();
                let curvature = turn * tangent.perp(&bend) / slope.norm_squared();
                Station {
                    point,
                    tangent,
                    normal: Vec2::new(tangent.y, -tangent.x) * *turn,
                    radius: if curvature > 1e-6 {
                        1.0 / curvature
                    } else {
                        f64::INFINITY
                    },
                }
            }
        }
    }

    /// The foot of `point`, searched from the distance `near`; `None` beyond the profile's ends.
    pub(super) fn foot(&self, point: Vec2, near: f64) -> Option<Foot> {
        if let Curve::Involute { base_radius, from } = self.curve {
            // Every normal of an involute touches its base circle.
            let unwound = (point.norm_squared() / (base_radius * base_radius) - 1.0).sqrt();
            let roll = (point.y.atan2(point.x) + unwound.atan()).rem_euclid(TAU);
            let distance = base_radius * (roll * roll - from * from) / 2.0;
            return (0.0..=self.length).contains(&distance).then_some(Foot {
                distance,
                gap: base_radius * (unwound - roll),
            });
        }
        let mut distance = near;
        for _ in 0..50 {
            let station = self.at(distance);
            let offset = point - station.point;
            let gap = offset.dot(&station.normal);
            let step = offset.dot(&station.tangent) / (1.0 + gap.max(0.0) / station.radius);
            if step.abs() < 1e-10 {
                return Some(Foot { distance, gap });
            }
            let next =
                (distance + step.clamp(-station.radius, station.radius)).clamp(0.0, self.length);
            if next == distance {
                break;
            }
            distance = next;
        }
        None
    }

    fn survey(&self) -> impl Iterator<Item = Station> {
        (0..=SURVEY).map(|index| self.at(self.length * index as f64 / SURVEY as f64))
    }
}

/// The point that lies deepest below the convex hull of a chain, and its depth.
fn deepest_hollow(points: &[Vec2], turn: f64) -> (usize, f64) {
    let depth = |from: usize, to: usize, index: usize| {
        let chord = (points[to] - points[from]).normalize();
        turn * chord.perp(&(points[index] - points[from]))
    };
    let mut hull: Vec<usize> = Vec::new();
    for index in 0..points.len() {
        while let [.., from, middle] = hull[..]
            && depth(from, index, middle) > 0.0
        {
            hull.pop();
        }
        hull.push(index);
    }
    hull.windows(2)
        .flat_map(|pair| (pair[0] + 1..pair[1]).map(|at| (at, depth(pair[0], pair[1], at))))
        .fold((0, 0.0), |a, b| if b.1 > a.1 { b } else { a })
}
