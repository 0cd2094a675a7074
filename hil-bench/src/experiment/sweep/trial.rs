//! One trial on a running loop: rest, start, watch the growth, pause.

use controller::record::Stop;
use controller::{Coefficients, Command, Settings};
use serde::{Deserialize, Serialize};
use sim_core::Vec3;
use sim_core::verdict::{Finding, Verdict};

use super::plan::Column;
use crate::dashboard::Dashboard;
use crate::error::{Error, Result};
use crate::interrupt;
use crate::session::{Batch, Session};

/// The first look at a trial comes after this many windows: teeth, or natural periods.
const FIRST_LOOK: f64 = 40.0;
/// A trial that is still in doubt doubles in length, at most this often.
const DOUBLINGS: u32 = 3;
/// Near the boundary a trial doubles this often before it may pass for stable. A strong decaying
/// motion can hide a weak growing one at first.
const DOUBLINGS_NEAR: u32 = 2;
/// A modulus is sure if it lies this many times its uncertainty from 1.
const SURE: f64 = 3.0;
/// The structure has settled when it rings by less than this share of the next tap.
const QUIET: f64 = 0.05;
/// The most stretches, of two decay times each, that a rest may take.
const LONGEST_REST: u32 = 25;
/// The longest stretch of a rest, in s. An undamped model has no decay time.
const LONGEST_STRETCH: f64 = 2.0;
/// How long a robot or a spindle may take to get ready, in s.
const PATIENCE: f64 = 120.0;

/// What one trial showed.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Trial {
    pub column: Column,
    /// The depth in m, or the gain.
    pub level: f64,
    pub finding: Finding,
    /// Why the loop ended it early, if it did.
    pub stop: Option<Stop>,
    /// The largest share of the force or displacement limit that was in use as it ended.
    pub load: f64,
    /// Its length on the rig, with the rest before it.
    pub rig_time_s: f64,
    /// Cycles in it that had no inputs.
    pub lost_cycles: u64,
    /// Samples in it whose force the actuator could not deliver in full.
    pub clipped_samples: u64,
}

/// Which side of the boundary a trial counts for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Stable,
    Unstable,
    /// It came too near a limit, or lost too many cycles, to tell.
    Blocked,
}

impl Trial {
    pub fn side(&self) -> Side {
        match (self.finding.verdict, self.finding.modulus) {
            (Verdict::Stable, _) => Side::Stable,
            (Verdict::Chatter, _) => Side::Unstable,
            _ if self.stop.is_some() => Side::Blocked,
            (_, Some(modulus)) if modulus > 1.0 => Side::Unstable,
            (_, None) if self.lost_cycles > 0 => Side::Blocked,
            // Even with no signal to fit: chatter would have grown out of the noise by now.
            _ => Side::Stable,
        }
    }

    /// The logarithm of the modulus, if that agrees with the side.
    pub fn growth(&self) -> Option<f64> {
        let growth = self.finding.modulus.filter(|it| *it > 0.0)?.ln();
        let side = if growth > 0.0 {
            Side::Unstable
        } else {
            Side::Stable
        };
        (side == self.side()).then_some(growth)
    }
}

/// A scripted session, and the page that shows it. Each method gives `None` once the loop has
/// ended, by a fault, a signal or the stop button.
pub(super) struct Bench<'a, 's> {
    pub session: &'a mut Session<'s>,
    pub page: Option<&'a mut Dashboard>,
}

impl Bench<'_, '_> {
    /// Runs a trial with `settings`, which are those of `column` at `level`. It takes more care
    /// `near` the boundary.
    pub fn trial(
        &mut self,
        column: Column,
        level: f64,
        near: bool,
        settings: &Settings,
    ) -> Result<Option<Trial>> {
        let coefficients = Coefficients::new(settings).map_err(Error::input)?;
        let (began, lost) = (self.session.cycles(), self.lost_cycles());
        let clipped = self.session.analysis().clipped_samples;
        if began > 0 && self.rest(&coefficients).is_none() {
            return Ok(None);
        }
        if !self.start(&coefficients)? {
            return Ok(None);
        }
        let watched = self.watch(&coefficients, near);
        self.command(&Command::Pause)?;
        Ok(watched.map(|(finding, stop, load)| Trial {
            column,
            level,
            finding,
            stop,
            load,
            rig_time_s: (self.session.cycles() - began) as f64 * settings.timing.period,
            lost_cycles: self.lost_cycles() - lost,
            clipped_samples: self.session.analysis().clipped_samples - clipped,
        }))
    }

    /// Ends the session in good order.
    pub fn finish(self) {
        self.session.finish();
        while self.session.next().is_some() {}
    }

    /// Waits until the ringing is small beside the tap, or has sunk to the noise.
    fn rest(&mut self, next: &Coefficients) -> Option<()> {
        let structure = &next.settings().structure;
        let decay_times = structure.modes.iter().map(|it| 2.0 * it.mass / it.damping);
        let stretch = (2.0 * decay_times.fold(0.0, f64::max))
            .min(LONGEST_STRETCH)
            .max(2.0 / structure.frequency_range().0);
        let mut before = f64::INFINITY;
        for _ in 0..LONGEST_REST {
            let mut spread = Spread::default();
            self.advance(stretch, |batch| spread.take(batch))?;
            let now = spread.deviation();
            if now < QUIET * next.disturbance() || now > 0.8 * before {
                break;
            }
            before = now;
        }
        Some(())
    }

    /// Starts the laws, and waits until they act. Returns whether they do.
    fn start(&mut self, coefficients: &Coefficients) -> Result<bool> {
        let (segment, began) = (self.session.last_record().segment, self.session.cycles());
        let timing = coefficients.settings().timing;
        self.command(&Command::Apply(*coefficients))?;
        self.command(&Command::Start)?;
        while self.session.last_record().segment == segment {
            if self.session.cycles() - began > timing.cycles(PATIENCE) {
                return Err(Error::rig(format!(
                    "a trial had not started after {PATIENCE} s; check the robot and the spindle with `run`"
                )));
            }
            if self.advance(10.0 * timing.period, |_| {}).is_none() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Lets the trial run until its finding is sure. Gives that, the stop and the load.
    fn watch(
        &mut self,
        coefficients: &Coefficients,
        near: bool,
    ) -> Option<(Finding, Option<Stop>, f64)> {
        let (settings, rhythm) = (coefficients.settings(), coefficients.rhythm());
        let entry = settings.cut.map_or(0.0, |cut| cut.entry_time());
        let look = FIRST_LOOK * rhythm.window;
        let mut wait = entry + rhythm.memory() + look;
        let mut doublings = 0;
        loop {
            let mut load: f64 = 0.0;
            self.advance(wait, |_| {})?;
            // A whole period of the forced vibration, after the tap has had its time to die.
            self.advance(rhythm.lag, |batch| {
                for sample in &batch.samples {
                    load = load
                        .max(sample.force.peak() / settings.limits.force)
                        .max(sample.reading.position.peak() / settings.limits.displacement);
                }
            })?;
            let segment = self.session.analysis().latest()?;
            let sure = match segment.finding.verdict {
                Verdict::Undecided => false,
                Verdict::Stable if !near => true,
                Verdict::Stable => doublings >= DOUBLINGS_NEAR && is_clear(&segment.finding),
                Verdict::Chatter => is_clear(&segment.finding),
            };
            if sure || segment.stop.is_some() || doublings == DOUBLINGS {
                return Some((segment.finding, segment.stop, load));
            }
            wait = look * f64::from(1 << doublings);
            doublings += 1;
        }
    }

    /// Runs on for `time` seconds: exactly so in lock-step time, which makes a sweep repeatable.
    fn advance(&mut self, time: f64, mut take: impl FnMut(&Batch)) -> Option<()> {
        let timing = self.session.analysis().coefficients().settings().timing;
        let until = self.session.cycles() + timing.cycles(time).max(1);
        self.session.hold_before(until);
        while self.session.cycles() < until {
            let batch = self.session.next()?;
            take(&batch);
            if let Some(page) = &mut self.page {
                page.update(&batch, self.session);
            }
        }
        // A halt cuts a trial short, and what is left of it must not pass for a result.
        let stopped = self.page.as_ref().is_some_and(|page| page.stopped());
        (self.session.last_record().state.is_live() && !stopped && !interrupt::requested())
            .then_some(())
    }

    fn command(&mut self, command: &Command) -> Result<()> {
        self.session.schedule(self.session.cycles(), command)
    }

    fn lost_cycles(&self) -> u64 {
        let analysis = self.session.analysis();
        analysis.missed_cycles + analysis.troubled_cycles
    }
}

fn is_clear(finding: &Finding) -> bool {
    let clear = |(modulus, doubt): (f64, f64)| (modulus - 1.0).abs() > SURE * doubt;
    finding.modulus.zip(finding.uncertainty).is_none_or(clear)
}

/// The scatter of the displacement about its mean, which a preload or an offset does not move.
#[derive(Default)]
struct Spread {
    count: f64,
    sum: Vec3,
    squares: f64,
}

impl Spread {
    fn take(&mut self, batch: &Batch) {
        let read = batch.blocks().filter(|(cycle, _)| cycle.trouble.is_none());
        for sample in read.flat_map(|(_, samples)| samples) {
            let position = sample.reading.position;
            self.count += 1.0;
            self.sum += position;
            self.squares += position.dot(position);
        }
    }

    /// In m; infinite if nothing was read.
    fn deviation(&self) -> f64 {
        if self.count == 0.0 {
            return f64::INFINITY;
        }
        let mean = self.sum * self.count.recip();
        (self.squares / self.count - mean.dot(mean)).max(0.0).sqrt()
    }
}
