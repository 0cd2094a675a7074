//! A structure in time, with an actuator and, if it is real, the cut.

use crate::Vec3;
use crate::cutting::{Cut, Cutter, Cutting, Instant, ProcessDamping, Rotation};
use crate::history::{History, Storage};
use crate::structure::{Dynamics, Motion, Place, Places, Structure};

/// A structure that is advanced in equal steps.
///
/// Held forces are integrated exactly. A cutting force is held at its mean for each step, which
/// is accurate to second order: keep the step under 1/100 of the shortest natural period.
#[derive(Debug, Clone)]
pub struct Plant<S> {
    dynamics: Dynamics,
    places: Option<Places>,
    lag: f64,
    motion: Motion,
    history: History<S>,
    index: i64,
    spindle: Rotation,
    cut: Option<(Cutter, Cutting)>,
    process_damping: Option<ProcessDamping>,
}

impl<S: Storage> Plant<S> {
    /// A plant at rest, with steps of `step` seconds and an actuator `lag` in seconds. For a
    /// cut, `history` must hold twice the steps of the longest tooth period, and more to
    /// remember the surface of [`SURFACE_MEMORY`](crate::cutting::SURFACE_MEMORY) teeth.
    pub fn new(structure: &Structure, step: f64, lag: f64, history: History<S>) -> Self {
        Self {
            dynamics: Dynamics::new(structure, step, lag),
            places: None,
            lag,
            motion: Motion::default(),
            history,
            index: 0,
            spindle: Rotation::default(),
            cut: None,
            process_damping: None,
        }
    }

    /// Starts, changes or ends the cut. The spindle takes the cut's speed.
    pub fn set_cut(&mut self, cut: Option<&Cut>) {
        self.cut = cut.map(|cut| {
            self.spindle.speed = cut.speed;
            let mut cutting = self
                .cut
                .map_or_else(|| Cutting::real(cut, &self.dynamics), |(_, it)| it);
            cutting.change(cut, &self.dynamics);
            (
                Cutter::new(cut).with_process_damping(self.process_damping),
                cutting,
            )
        });
    }

    /// Gives process `damping` to each cut that is set from now on.
    pub fn set_process_damping(&mut self, damping: Option<ProcessDamping>) {
        self.process_damping = damping;
    }

    /// Changes the modes, keeping their coordinates and velocities.
    pub fn set_structure(&mut self, structure: &Structure) {
        self.set_placed(structure, None);
    }

    /// The same with the actuator and the sensor at other `places` than the cut.
    pub fn set_placed(&mut self, structure: &Structure, places: Option<Places>) {
        let dynamics = Dynamics::new(structure, self.dynamics.step(), self.lag);
        self.dynamics = places.map_or(dynamics, |places| {
            dynamics.pushed_at(places.shapes(Place::Support))
        });
        self.places = places;
    }

    /// Changes the spindle's speed, in rad/s.
    pub fn set_speed(&mut self, speed: f64) {
        self.spindle.speed = speed;
    }

    /// Advances one step, with `command` sent to the actuator and `direct` acting without its
    /// lag, both in N. Returns the mean cutting force.
    #[inline]
    pub fn advance(&mut self, command: Vec3, direct: Vec3) -> Vec3 {
        let mut cutting_force = Vec3::ZERO;
        if let Some((cutter, cutting)) = &mut self.cut {
            let actuator = if self.lag > 0.0 {
                self.motion.actuator
            } else {
                command
            };
            let now = Instant {
                history: &self.history,
                index: self.index,
                dynamics: &self.dynamics,
                motion: Some(&self.motion),
                other_force: actuator + direct,
                lead: 0.0,
            };
            cutting_force = cutting.advance(cutter, self.spindle, &now);
        }
        let position = match self.places {
            None => (self.dynamics).advance(&mut self.motion, command, direct + cutting_force),
            Some(_) => {
                (self.dynamics).advance_loaded(&mut self.motion, command, direct, cutting_force)
            }
        };
        self.index += 1;
        self.history.set(self.index, position);
        self.spindle = self.spindle.after(self.dynamics.step());
        cutting_force
    }

    /// The displacement at `place`, in m.
    #[inline]
    pub fn position_at(&self, place: Place) -> Vec3 {
        let Some(places) = &self.places else {
            return self.position();
        };
        let each = places.shapes(place).zip(&self.motion.modes);
        each.fold(Vec3::ZERO, |sum, (shape, [coordinate, _])| {
            sum + shape * *coordinate
        })
    }

    /// The velocity at `place`, in m/s.
    #[inline]
    pub fn velocity_at(&self, place: Place) -> Vec3 {
        let Some(places) = &self.places else {
            return self.dynamics.velocity(&self.motion);
        };
        let each = places.shapes(place).zip(&self.motion.modes);
        each.fold(Vec3::ZERO, |sum, (shape, [_, velocity])| {
            sum + shape * *velocity
        })
    }

    /// The displacement at the cut, in m.
    #[inline]
    pub fn position(&self) -> Vec3 {
        self.history.get(self.index)
    }

    /// The modal state and the actuator's force.
    pub fn motion(&self) -> &Motion {
        &self.motion
    }

    /// The spindle.
    pub fn spindle(&self) -> Rotation {
        self.spindle
    }
}
