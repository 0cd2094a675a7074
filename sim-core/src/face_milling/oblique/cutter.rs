//! The surface that the edge sweeps, its envelope under feed, and their curvatures.
//!
//! In the *body* frame x is the cutter's axis. In the *part* frame x is the feed, and y points
//! from the axis into the part. The tilt turns the axis about y, from z towards x.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Rotation3, Vector3};

use super::{Error, Vec2, require};

type Vec3 = Vector3<f64>;

/// A cutter with one straight edge.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cutter {
    /// The diameter at mid-edge, d (m).
    pub diameter: f64,
    /// The lead angle φ (rad). At 90° and no inclination the edge is parallel to the axis.
    pub lead_angle: f64,
    /// The inclination of the edge, λ (rad).
    pub inclination: f64,
    /// The length of the edge (m).
    pub edge_length: f64,
    /// The point of the edge that touches the part, from mid-edge towards the wide end (m).
    pub edge_point: f64,
}

/// Where one point of the edge forms the machined surface.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Contact {
    /// The cutter's angle of rotation θ at that instant (rad).
    pub rotation: f64,
    /// The point in the groove's cross-section, from the axis at mid-edge (m): along the
    /// projected axis, and towards the part.
    pub point: Vec2,
    /// The groove's unit normal, pointing into the part.
    pub normal: Vec2,
    /// The principal curvature of the machined surface across the feed (1/m); positive where it
    /// is convex. The other one, along the feed, is zero.
    pub curvature: f64,
    /// The principal curvatures of the generating surface (1/m), with the same sign: along its
    /// meridian, then around its axis.
    pub generating_curvatures: [f64; 2],
}

impl Cutter {
    /// Checks that this cutter can be built.
    pub fn validate(&self) -> Result<(), Error> {
        let size = 1e-4..=10.0;
        require(
            size.contains(&self.diameter),
            "the diameter must be between 0.1 mm and 10 m",
        )?;
        require(
            size.contains(&self.edge_length),
            "the edge length must be between 0.1 mm and 10 m",
        )?;
        require(
            self.lead_angle > 0.0 && self.lead_angle < 2.0 * FRAC_PI_2,
            "the lead angle must be above 0 and below 180 deg",
        )?;
        require(
            self.inclination.abs() < FRAC_PI_2,
            "the inclination must be above -90 and below 90 deg",
        )?;
        require(
            self.edge_point.abs() <= self.edge_length / 2.0,
            "the edge point must lie within half the edge length of mid-edge",
        )?;
        if self.edge_length * self.lead_angle.cos().abs() >= self.diameter {
            return Err(Error::EdgeCrossesAxis);
        }
        Ok(())
    }

    /// The tilt at which the feed runs along the edge and the groove closes to a cusp (rad).
    pub fn tilt_limit(&self) -> f64 {
        self.direction().x.clamp(0.0, 1.0).asin()
    }

    /// The contact of [`edge_point`](Self::edge_point) at `tilt` (rad).
    pub fn contact(&self, tilt: f64) -> Result<Contact, Error> {
        self.validate()?;
        let limit = self.tilt_limit();
        if tilt.is_nan() || tilt.abs() >= limit - 1e-9 {
            return Err(Error::NoEnvelope { limit });
        }
        Ok(self.tilted(tilt).contact(self.edge_point))
    }

    pub(super) fn tilted(&self, tilt: f64) -> Tilted {
        Tilted {
            middle: Vec3::y() * self.diameter / 2.0,
            direction: self.direction(),
            to_part: Rotation3::from_axis_angle(&Vec3::y_axis(), tilt + FRAC_PI_2),
        }
    }

    /// The edge's direction in the body frame (eq. 2).
    fn direction(&self) -> Vec3 {
        Rotation3::from_axis_angle(&Vec3::y_axis(), self.inclination)
            * Rotation3::from_axis_angle(&Vec3::z_axis(), FRAC_PI_2 - self.lead_angle)
            * Vec3::x()
    }
}

/// A valid cutter at a tilt below its limit.
pub(super) struct Tilted {
    middle: Vec3,
    direction: Vec3,
    to_part: Rotation3<f64>,
}

impl Tilted {
    /// The generating surface (eqs. 3 and 4) seen along the feed, `along` the edge from its middle.
    pub fn surface(&self, along: f64, rotation: f64) -> Vec2 {
        across_feed(self.placed(rotation) * (self.middle + self.direction * along))
    }

    /// The rotation at which the surface's normal is square to the feed (eq. 5).
    pub fn forming_rotation(&self, along: f64) -> f64 {
        let normal = self.normal(along);
        let feed = self.to_part.inverse() * Vec3::x();
        let sine = -normal.x * feed.x / (feed.z * normal.y.hypot(normal.z));
        sine.clamp(-1.0, 1.0).asin() - normal.z.atan2(normal.y)
    }

    pub fn contact(&self, along: f64) -> Contact {
        let rotation = self.forming_rotation(along);
        let placed = self.placed(rotation);
        let normal = self.normal(along);

        // The fundamental forms in (t, θ). The edge is straight, so L = 0.
        let by_edge = self.direction;
        let by_rotation = Vec3::x().cross(&(self.middle + by_edge * along));
        let (f, g) = (by_edge.dot(&by_rotation), by_rotation.norm_squared());
        let area = g - f * f;
        let m = Vec3::x().cross(&by_edge).dot(&normal);
        let n = Vec3::x().cross(&by_rotation).dot(&normal);
        let gaussian = -m * m / area;

        // The outline of a surface seen along a tangent has the Gaussian curvature divided by the
        // normal curvature along that tangent. This spares differentiating the envelope.
        let feed = placed.inverse() * Vec3::x();
        let (p, q) = (feed.dot(&by_edge), feed.dot(&by_rotation));
        let (dt, dtheta) = ((g * p - f * q) / area, (q - f * p) / area);
        let along_feed = (2.0 * m * dt + n * dtheta) * dtheta;

        let around = n / g;
        Contact {
            rotation,
            point: self.surface(along, rotation),
            normal: across_feed(placed * normal),
            curvature: gaussian / along_feed,
            generating_curvatures: [gaussian / around, around],
        }
    }

    /// The outward unit normal in the body frame, before rotation.
    fn normal(&self, along: f64) -> Vec3 {
        let point = self.middle + self.direction * along;
        Vec3::x().cross(&point).cross(&self.direction).normalize()
    }

    fn placed(&self, rotation: f64) -> Rotation3<f64> {
        self.to_part * Rotation3::from_axis_angle(&Vec3::x_axis(), rotation)
    }
}

/// The chain maps the body's axis to −z, so this keeps the first coordinate rising along the edge.
fn across_feed(vector: Vec3) -> Vec2 {
    Vec2::new(-vector.z, vector.y)
}
