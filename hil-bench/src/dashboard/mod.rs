//! The browser's view of a run: a scope, the lobes and a few knobs.
//!
//! ```text
//! supervising thread            scope thread          server thread
//! Dashboard::update --batches--> Scope <----queries--- HTTP
//!                   --snapshots----------------------> WebSocket
//!                   <--orders------------------------- both
//! loop thread       <--the stop flag------------------ both
//! ```
//!
//! Nothing else here touches the loop thread, and the supervising thread never waits for a client:
//! batches that the scope cannot take are counted, and a snapshot replaces the one before it.

mod journal;
mod lobes;
mod monitor;
mod orders;
mod playback;
mod refusal;
mod scope;
mod server;
mod status;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use lab::config::Setup;
use lab::error::{Error, Result};
use lab::session::{AnyView, Batch, RigOptions, Session, View};
use sim_core::verdict::Verdict;
use units::Speed;

use journal::Trial;
use lobes::LobeCache;
use monitor::Monitor;
use orders::OrderReceiver;
use scope::Scope;
use server::Server;
use status::{Mode, Phase};

pub use playback::view;
pub use server::Address;

/// How often the status is renewed.
const REFRESH: Duration = Duration::from_millis(100);
/// How many batches may wait for the scope: about 2.5 s of them.
const BACKLOG: usize = 256;

/// The flag of every command that can serve the page. Use with `#[command(flatten)]`.
#[derive(Debug, Clone, Default, clap::Args)]
pub struct DashboardArgs {
    /// Serve the live page at this port or HOST:PORT [default: a free port on 127.0.0.1]
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1, default_missing_value = "0")]
    pub dashboard: Option<Address>,
}

/// What the page may do.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    /// Arm, tune and stop.
    Run,
    /// Watch and stop.
    Sweep {
        /// The lowest and highest spindle speed, in rad/s.
        speeds: (f64, f64),
    },
}

impl DashboardArgs {
    /// Starts serving and prints the URL on standard error, if the flag was given.
    pub fn open(
        &self,
        setup: &Setup,
        rig: &RigOptions,
        role: Role,
    ) -> Result<Option<Box<AnyView>>> {
        let open =
            |address| Ok(Box::new(Dashboard::open(address, setup, rig, role)?) as Box<AnyView>);
        self.dashboard.as_ref().map(open).transpose()
    }
}

/// A page that is being served. Dropping it tells the clients that the run is over.
pub struct Dashboard {
    monitor: Monitor,
    receiver: OrderReceiver,
    batches: crossbeam_channel::Sender<Arc<Batch>>,
    server: Server,
    refreshed: Instant,
}

impl Dashboard {
    fn open(address: &Address, setup: &Setup, rig: &RigOptions, role: Role) -> Result<Self> {
        let specification = setup.runnable()?.specification;
        let settings = specification.settings;
        // A sweep of the support alone never switches its cut on, so it has no lobes.
        let (mode, cut, speeds) = match role {
            Role::Run => (Mode::Run, setup.model().described_cut, None),
            Role::Sweep { speeds } => (Mode::Sweep, settings.cut, Some(speeds)),
        };
        let scope = Arc::new(Scope::live(&settings));
        let name = setup.document().name();
        let mut monitor =
            Monitor::new(mode, name, rig.describe(), &specification, scope.channels());
        monitor.read_knobs(Some(setup.model()));
        let (receiver, sender) = orders::channel(mode);
        let lobes = LobeCache::new(cut, speeds)?;
        let server = Server::start(address, monitor.snapshot(), scope.clone(), lobes, sender)?;

        let (batches, backlog) = crossbeam_channel::bounded::<Arc<Batch>>(BACKLOG);
        std::thread::Builder::new()
            .name("scope".into())
            .spawn(move || backlog.iter().for_each(|batch| scope.take(&batch)))
            .map_err(|error| Error::input(format!("the dashboard could not start: {error}")))?;
        Ok(Self {
            monitor,
            receiver,
            batches,
            server,
            refreshed: Instant::now(),
        })
    }
}

impl View for Dashboard {
    fn update(&mut self, batch: &Arc<Batch>, session: &mut Session<'_>) {
        let ordered = self.receiver.serve(batch, session);
        if !batch.cycles.is_empty() && self.batches.try_send(batch.clone()).is_err() {
            self.monitor.status.unplotted_cycles += batch.cycles.len() as u64;
        }
        let eventful = self.monitor.take(batch, session.devices());
        let preflight = Some(session.preflight());
        let checked = std::mem::replace(&mut self.monitor.status.preflight, preflight) != preflight;
        if ordered || eventful || checked || self.refreshed.elapsed() >= REFRESH {
            self.monitor.read_knobs(Some(session.setup().model()));
            self.monitor.read_analysis(session.analysis());
            self.monitor.status.dropped_cycles = session.dropped_cycles();
            // Until then the run has no cycle, and takes no command.
            if batch.preflight.is_none() {
                self.monitor.status.phase = Phase::Live;
            }
            self.server.publish(self.monitor.snapshot());
            self.refreshed = Instant::now();
        }
    }

    fn stop_flag(&self) -> Arc<AtomicBool> {
        self.receiver.stop_flag().clone()
    }

    fn end(&mut self) {
        self.receiver.close();
        self.monitor.status.phase = Phase::Ended;
        self.server.publish(self.monitor.snapshot());
    }

    fn mark(&mut self, speed: f64, depth_m: f64, verdict: Option<Verdict>) {
        self.monitor.journal_mut().add_trial(Trial {
            speed_rpm: Speed(speed).rpm(),
            depth_m,
            verdict,
        });
    }
}

impl Drop for Dashboard {
    fn drop(&mut self) {
        self.end();
    }
}
