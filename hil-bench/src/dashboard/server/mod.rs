//! The HTTP and WebSocket server, on a thread of its own.

mod access;
mod connection;
mod routes;
mod shared;
mod socket;

use std::sync::Arc;
use std::time::Duration;

use lab::error::{Error, Result};
use tokio::sync::{Semaphore, oneshot, watch};

pub use access::Address;

use super::lobes::LobeCache;
use super::orders::OrderSender;
use super::scope::Scope;
use super::status::Snapshot;
use access::Access;
use shared::{MAX_SOCKETS, Shared};

/// How long the server outlives a run for clients that are fetching its last picture.
const LINGER: Duration = Duration::from_secs(2);

/// A running server. Dropping it ends it.
pub struct Server {
    snapshots: watch::Sender<Arc<Snapshot>>,
    running: Option<(oneshot::Sender<()>, std::thread::JoinHandle<()>)>,
}

impl Server {
    /// Listens at `address`, and prints the page's URL on standard error.
    pub fn start(
        address: &Address,
        first: Snapshot,
        scope: Arc<Scope>,
        lobes: LobeCache,
        sender: OrderSender,
    ) -> Result<Self> {
        let failed = |error: std::io::Error| {
            Error::input(format!(
                "the dashboard cannot listen at {address}: {error}; choose another, or 0 for a free port"
            ))
        };
        // With one thread for queries, any number of clients take one core at most.
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(1)
            .thread_name("queries")
            .build()
            .map_err(failed)?;
        let listener = runtime.block_on(address.bind()).map_err(failed)?;
        let bound = listener.local_addr().map_err(failed)?;
        let access = Access::new(address, bound)?;
        if !bound.ip().is_loopback() {
            tracing::warn!(
                "the dashboard is open to the network without encryption; anyone who can read \
                 its traffic can command the rig"
            );
        }
        crate::console::line(format_args!("dashboard: {}", access.url()));

        let (snapshots, receiver) = watch::channel(Arc::new(first));
        let sockets = Arc::new(Semaphore::new(MAX_SOCKETS));
        let router = routes::router(Arc::new(Shared {
            access,
            snapshots: receiver,
            scope,
            lobes,
            sender,
            sockets: sockets.clone(),
        }));
        let (end, ended) = oneshot::channel();
        let serve = move || {
            runtime.block_on(async {
                let listener = connection::Acceptor::new(listener);
                tokio::spawn(axum::serve(listener, router).into_future());
                let _ = ended.await;
                let all_left = sockets.acquire_many(MAX_SOCKETS as u32);
                // Long enough for the answer to a stop, and for a poll to see the end.
                tokio::time::sleep(LINGER / 10).await;
                let _ = tokio::time::timeout(LINGER, all_left).await;
            });
            runtime.shutdown_background();
        };
        let thread = std::thread::Builder::new().name("dashboard".into());
        Ok(Self {
            snapshots,
            running: Some((end, thread.spawn(serve).map_err(failed)?)),
        })
    }

    /// Replaces what clients are shown. A slow client misses snapshots; none is queued for it.
    pub fn publish(&self, snapshot: Snapshot) {
        self.snapshots.send_replace(Arc::new(snapshot));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((end, thread)) = self.running.take() {
            drop(end);
            let _ = thread.join();
        }
    }
}
