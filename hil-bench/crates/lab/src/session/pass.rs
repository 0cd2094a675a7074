//! Where a travelling tool is, and when the loop must be given the model for where it will be.
//!
//! The tool's position follows from the records alone, and each new model is due at a fixed cycle.
//! So in lock-step time a pass does not depend on how fast the supervisor is.

use std::collections::VecDeque;

use controller::record::CycleRecord;
use controller::{Coefficients, Settings};

use super::odometer::Odometer;
use crate::config::Setup;
use crate::error::{Error, Result};

/// At so many places the model and its law are tried before arming.
const PLACES: u32 = 48;

pub(super) struct Pass {
    odometer: Odometer,
    /// Where the tool was at the last look, and where the path ends, in m.
    looked_at: f64,
    end: f64,
    /// The cycles between two looks, which is also how far ahead each model is due.
    interval: u64,
    next_look: u64,

    /// The cycles at which models are due, each with the tool's position while it holds.
    pub due: VecDeque<(u64, f64)>,
    /// The cycle at which the tool comes to the end, once that is near.
    pub arrival: Option<u64>,
}

impl Pass {
    /// The pass of `setup` if its tool travels or its support tracks, with a look after every `interval`
    /// of cycles.
    pub fn new(setup: &Setup, interval: u64) -> Option<Self> {
        let model = setup.model();
        let pass = model
            .pass()
            .or(model.tracks.then_some(model.position..f64::INFINITY))?;
        Some(Self {
            odometer: Odometer::new(model),
            looked_at: pass.start,
            end: pass.end,

            interval,
            next_look: interval,

            due: VecDeque::new(),
            arrival: None,
        })
    }

    /// Refuses a set-up that could not run at some place of its pass.
    pub fn check(setup: &Setup, start: &Coefficients) -> Result<()> {
        let (Some(pass), setup) = (setup.model().pass(), setup.without_events()) else {
            return Ok(());
        };
        for place in 1..=PLACES {
            let position =
                pass.start + (pass.end - pass.start) * f64::from(place) / f64::from(PLACES);
            let compiled = setup.at(position).and_then(|there| {
                Coefficients::compile(&there.runnable()?.specification).map_err(Error::input)
            });
            let problem = match compiled {
                Ok(there) if start.can_change_to(&there) => continue,
                Ok(_) => "the modes move along other axes than at the start".to_owned(),
                Err(error) => error.first_line(),
            };
            let problem = format!("with the tool at {:.1} mm, {problem}", 1e3 * position);
            return Err(setup.document().error("plant.travel", problem));
        }
        Ok(())
    }

    /// The cycle before which a loop in lock-step time must wait for the next look.
    pub fn horizon(&self) -> u64 {
        self.due
            .front()
            .map_or(self.next_look + self.interval, |(cycle, _)| *cycle)
    }

    /// Whether the tool moves.
    pub fn travels(&self) -> bool {
        self.end.is_finite()
    }

    /// Takes the `record` of the next cycle, which ran under `settings`. At a look, `has_news` gets the
    /// tool's position and its travel since the last, in m, and says whether a model is due even so.
    pub fn take(
        &mut self,
        record: &CycleRecord,
        settings: &Settings,
        has_news: impl FnOnce(f64, f64) -> bool,
    ) {
        if self.travels() {
            self.odometer.take(record, settings);
        }
        let (next_cycle, position) = (record.cycle + 1, self.odometer.position);
        if next_cycle < self.next_look {
            return;
        }
        self.next_look = next_cycle + self.interval;
        let step = position - std::mem::replace(&mut self.looked_at, position);
        let left = self.end - position;
        if self.arrival.is_some() || (!has_news(position, step) && step == 0.0) {
            return;
        }
        if left < 2.0 * step {
            self.arrival =
                Some(next_cycle + ((left / step).max(1.0) * self.interval as f64) as u64);
        }
        self.due
            .push_back((self.next_look, (position + 1.5 * step).min(self.end)));
    }
}
