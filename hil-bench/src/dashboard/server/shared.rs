//! The state and limits of the handlers.

use std::sync::Arc;

use tokio::sync::{Semaphore, watch};

use super::access::Access;
use crate::dashboard::{lobes::LobeCache, orders::OrderSender, scope::Scope, status::Snapshot};

/// The longest command, in bytes.
pub(super) const MAX_BYTES: usize = 4096;

/// The most WebSockets.
pub(super) const MAX_SOCKETS: usize = 32;

/// What the handlers share.
pub(super) struct Shared {
    pub access: Access,
    pub snapshots: watch::Receiver<Arc<Snapshot>>,
    pub scope: Arc<Scope>,
    pub lobes: LobeCache,
    pub sender: OrderSender,
    pub sockets: Arc<Semaphore>,
}

impl Shared {
    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshots.borrow().clone()
    }
}
