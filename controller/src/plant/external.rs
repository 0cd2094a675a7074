//! A plant that someone else has modelled, in place of the structure and its signal path.

use std::any::Any;
use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use sim_core::Vec3;

use crate::io::Actuation;

/// A model from which plants can be started.
pub trait ExternalModel: Any + Debug + Send + Sync + RefUnwindSafe {
    /// A plant at rest that is stepped every `sample_period` seconds, from the time `elapsed` in s.
    /// `None` if there is none to be had; the model keeps the reason.
    fn start(&self, sample_period: f64, elapsed: f64) -> Option<Box<dyn ExternalPlant>>;
}

/// One running instance of an [`ExternalModel`].
pub trait ExternalPlant: Send + Sync + UnwindSafe + RefUnwindSafe {
    /// What its sensors give at the present sample: the displacement in m and the force in N.
    /// `None` once it has failed, which the world shows as a sensor out of range.
    fn sense(&self) -> Option<(Vec3, f64)>;

    /// Advances one sample, with `actuation` held at its inputs.
    fn advance(&mut self, actuation: &Actuation);

    /// Says whether the machine may feed from now on. A plant that makes no cut ignores it.
    fn set_cutting(&mut self, _cutting: bool) {}

    /// The displacement at its sensor in m, unless that reads another quantity.
    fn displacement(&self) -> Option<Vec3> {
        self.sense().map(|(position, _)| position)
    }

    /// How far its machine has fed since the start, in m, if it tells.
    fn feed_travel(&self) -> Option<f64> {
        None
    }

    /// Its spindle's angle in rad, which may wrap at each turn, if it tells.
    fn spindle_angle(&self) -> Option<f64> {
        None
    }
}

/// A shared [`ExternalModel`]. Two are equal if they are the same one.
#[derive(Debug, Clone)]
pub struct External(Arc<dyn ExternalModel>);

impl External {
    /// Shares `model`.
    pub fn new(model: Arc<dyn ExternalModel>) -> Self {
        Self(model)
    }

    /// The model that is shared.
    pub fn model(&self) -> &dyn ExternalModel {
        &*self.0
    }
}

impl PartialEq for External {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}
