//! The end of a session that is not recorded whole, kept for when it goes wrong.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

use controller::Coefficients;

use super::{Header, Recorder};
use crate::error::Result;
use crate::session::{Batch, RigOptions, Session};

/// How much is kept, in s, besides the outage that a fault may take to latch.
const KEPT: f64 = 0.5;
/// About 5 s.
const MAX_PREFLIGHT_BATCHES: usize = 500;

/// The latest batches of a session.
#[derive(Debug, Clone)]
pub struct PreTrigger {
    header: Header,
    /// Those in force at the first batch.
    coefficients: Box<Coefficients>,
    batches: VecDeque<Arc<Batch>>,
    /// The check before the run, for as long as the run is kept from its start; `None` after that,
    /// or if it is too long.
    preflight: Option<Vec<Arc<Batch>>>,
    cycles: u64,
}

impl PreTrigger {
    /// Before the first batch of `session`.
    pub fn new(session: &Session<'_>, rig: &RigOptions) -> Self {
        let coefficients = session.analysis().coefficients();
        let settings = coefficients.settings();
        Self {
            header: Header::new(session.setup(), coefficients, rig, session.devices()),
            coefficients: Box::new(*coefficients),
            batches: VecDeque::new(),
            preflight: Some(Vec::new()),
            cycles: settings.timing.cycles(KEPT + settings.limits.outage),
        }
    }

    /// Takes the next batch, and forgets what is too old.
    pub fn take(&mut self, batch: &Arc<Batch>) {
        if batch.preflight.is_some() {
            self.preflight
                .iter_mut()
                .for_each(|it| it.push(Arc::clone(batch)));
            self.preflight
                .take_if(|it| it.len() > MAX_PREFLIGHT_BATCHES);
        }
        let Some((newest, _)) = batch.cycles.last() else {
            return;
        };
        self.batches.push_back(Arc::clone(batch));
        let is_old = |it: &mut Arc<Batch>| it.cycles[0].0.cycle + self.cycles < newest.cycle;
        while let Some(old) = self.batches.pop_front_if(is_old) {
            self.preflight = None;
            for timed in &old.commands {
                if let Some(next) = timed.command.replacing(&self.coefficients) {
                    *self.coefficients = *next;
                }
            }
        }
    }

    /// Writes them as a recording that ends with `summary`.
    pub fn write(&self, path: &Path, summary: &impl serde::Serialize) -> Result<()> {
        let first = self.batches.front().map_or(0, |it| it.cycles[0].0.cycle);
        let header = Header {
            excerpt_from_s: self
                .preflight
                .is_none()
                .then_some(first as f64 * self.header.period_s),
            coefficients: serde_json::json!(self.coefficients),
            ..self.header.clone()
        };
        let mut recorder = Recorder::create(path, header, true)?;
        let run = self
            .batches
            .iter()
            .map(|batch| Arc::new(counted_from(first, batch)));
        let mut batches = self.preflight.iter().flatten().cloned().chain(run);
        // If a batch cannot be written, finishing says why.
        let _ = batches.all(|batch| recorder.record(&batch));
        recorder.finish(summary)
    }
}

fn counted_from(first: u64, batch: &Batch) -> Batch {
    let mut batch = batch.clone();
    let cycles = batch.cycles.iter_mut().map(|(record, _)| &mut record.cycle);
    let commands = batch.commands.iter_mut().map(|timed| &mut timed.cycle);
    let notes = batch.notes.iter_mut().map(|(cycle, _)| cycle);
    for cycle in cycles.chain(commands).chain(notes) {
        *cycle = cycle.saturating_sub(first);
    }
    batch
}
