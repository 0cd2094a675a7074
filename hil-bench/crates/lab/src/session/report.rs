//! The result of a run, as JSON and in words.

use std::fmt;
use std::path::PathBuf;

use controller::Fault;
use controller::io::FrameCounts;
use controller::record::Stop;
use controller::runner::Privileges;
use serde::Serialize;
use sim_core::stability::Kind;
use sim_core::verdict::Verdict;
use units::with_prefix;

use super::{
    Ending, PassReport, PreflightReport, RigOptions, Segment, TimingReport, TrackingReport,
};

/// The version of this result's JSON.
const VERSION: u32 = 1;
/// A systematic error of prediction above this share of the vibration earns a warning. On the
/// dummy tool at 100 µs, it is what 0.4% in frequency does.
const MISFIT: f64 = 0.02;
/// A larger share of cycles without inputs earns a warning.
const LOST: f64 = 0.01;
/// Fewer samples than this in a natural period earn a warning.
const FEWEST_SAMPLES: f64 = 8.0;

/// The result of a run. The verdict at the top is the last segment's. docs/running.md describes
/// each key.
#[derive(Debug, Clone, Serialize)]
pub struct Report {
    /// The version of this format.
    pub version: u32,
    /// The set-up's name.
    pub name: String,
    /// The rig in a few words.
    pub rig: String,
    /// What the last segment showed.
    #[serde(flatten)]
    pub last: Growth,
    /// Each stretch between changes of the settings.
    pub segments: Vec<SegmentReport>,
    /// Each stretch of the part, if the tool travelled.
    pub pass: Option<PassReport>,
    /// How many cycles it ran.
    pub cycles: u64,
    /// Exchanges that the host was too late for.
    pub missed_cycles: u64,
    /// Cycles without inputs for other reasons.
    pub troubled_cycles: u64,
    /// Cycles missing from the recording.
    pub dropped_cycles: u64,
    /// Frames that went wrong.
    pub frames: FrameCounts,
    /// How long it ran.
    pub duration_s: f64,
    /// Whether a signal or the stop button ended it.
    pub interrupted: bool,
    /// The name of the latched fault.
    pub fault: Option<&'static str>,
    /// When it latched.
    pub fault_time_s: Option<f64>,
    /// What happened.
    pub fault_cause: Option<String>,
    /// What to do about it.
    pub fault_remedy: Option<&'static str>,
    /// The largest displacement along an axis.
    pub peak_displacement_m: f64,
    /// The largest force along an axis.
    pub peak_force_n: f64,
    /// With a robot: the largest force that its drive reported, each approach included.
    pub peak_contact_force_n: Option<f64>,
    /// The pre-flight check; `None` if the rig was never armed.
    pub preflight: Option<PreflightReport>,
    /// Samples that the actuator could not deliver in full.
    pub clipped_samples: u64,
    /// The systematic error of prediction, as a share of the vibration.
    pub model_misfit: Option<f64>,
    /// What `support.track` found.
    pub tracking: Option<TrackingReport>,
    /// The loop's timing.
    pub timing: TimingReport,
    /// What the loop thread was granted.
    pub real_time: Option<Privileges>,
    /// What a reader must know before trusting it.
    pub warnings: Vec<String>,
    /// The MCAP file.
    pub recording: Option<PathBuf>,
    /// The chart.
    pub plot: Option<PathBuf>,
}

/// What the displacement showed in one segment.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Growth {
    pub verdict: Verdict,
    pub modulus: Option<f64>,
    pub modulus_uncertainty: Option<f64>,
    pub modulus_period_s: Option<f64>,
    pub kind: Option<Kind>,
    pub chatter_frequency_hz: Option<f64>,
    pub stopped: Option<Stop>,
}

/// One stretch of the run with the same settings.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct SegmentReport {
    pub start_s: f64,
    pub cutting: bool,
    pub supported: bool,
    /// The spindle's true speed as the segment ended, if there was a cut.
    pub speed_rpm: Option<f64>,
    #[serde(flatten)]
    pub growth: Growth,
}

impl From<&Segment> for SegmentReport {
    fn from(segment: &Segment) -> Self {
        Self {
            start_s: segment.start,
            cutting: segment.cutting,
            supported: segment.supported,
            speed_rpm: segment.speed.map(|it| units::Speed(it).rpm()),
            growth: Growth {
                verdict: segment.finding.verdict,
                modulus: segment.finding.modulus,
                modulus_uncertainty: segment.finding.uncertainty,
                modulus_period_s: Some(segment.period),
                kind: segment.finding.kind,
                chatter_frequency_hz: segment.finding.frequency,
                stopped: segment.stop,
            },
        }
    }
}

impl Report {
    /// The report of the run called `name`.
    pub fn new(name: String, rig: &RigOptions, ending: &Ending) -> Self {
        let Ending {
            outcome, analysis, ..
        } = ending;
        let segments: Vec<SegmentReport> = analysis.segments().map(SegmentReport::from).collect();
        let mut report = Self {
            version: VERSION,
            name,
            rig: rig.describe(),
            last: segments.last().map(|it| it.growth).unwrap_or_default(),
            segments,
            pass: analysis.pass(),
            cycles: outcome.cycles,
            missed_cycles: outcome.missed_cycles,
            troubled_cycles: analysis.troubled_cycles,
            dropped_cycles: ending.dropped_cycles,
            frames: outcome.frames,
            duration_s: outcome.cycles as f64 * analysis.coefficients().settings().timing.period,
            interrupted: outcome.stopped,
            fault: outcome.fault.as_ref().map(Fault::name),
            fault_time_s: outcome.fault.and(analysis.fault).map(|(_, time)| time),
            fault_cause: ending.cause.clone(),
            fault_remedy: outcome.fault.as_ref().map(Fault::remedy),
            peak_displacement_m: analysis.peak_displacement,
            peak_force_n: analysis.peak_force,
            peak_contact_force_n: ending.peak_contact_force,
            preflight: ending.preflight.clone(),
            clipped_samples: analysis.clipped_samples,
            model_misfit: analysis.misfit(),
            tracking: ending.tracking.clone(),
            timing: analysis.timing(),
            real_time: ending.privileges,
            warnings: Vec::new(),
            recording: None,
            plot: None,
        };
        report.warnings = report.warnings(ending);
        if let Some(cpu) = rig.cpu.filter(|_| {
            ending
                .privileges
                .is_some_and(|privileges| privileges.cpu.is_none())
        }) {
            report.warnings.push(format!(
                "the loop could not be pinned to CPU {cpu}; `lscpu` lists the CPUs"
            ));
        }
        report
    }

    /// The name and the course of the run in one line.
    pub fn headline(&self) -> String {
        let mut course: Vec<&str> = self
            .segments
            .iter()
            .map(|segment| segment.growth.verdict.name())
            .collect();
        course.dedup();
        course.drain(..course.len().saturating_sub(4));
        course.extend(self.fault);
        if course.is_empty() {
            course.push("not started");
        }
        format!("{}: {}", self.name, course.join(", then "))
    }

    fn warnings(&self, ending: &Ending) -> Vec<String> {
        let specification = ending.analysis.coefficients().specification();
        let settings = &specification.settings;
        let mut warnings: Vec<_> = self
            .preflight
            .iter()
            .flat_map(PreflightReport::warnings)
            .collect();
        warnings.extend_from_slice(&ending.warnings);
        if let Some((robot, speed)) = settings.robot.zip(specification.approach_speed())
            && speed < robot.approach_speed
        {
            warnings.push(format!(
                "robot.approach_speed was lowered to {}, to stay within limits.force and robot.max_speed",
                with_prefix(speed, "m/s")
            ));
        }
        let (_, highest) = settings.structure.frequency_range();
        let samples = 1.0 / (highest * settings.timing.sample_period());
        if samples < FEWEST_SAMPLES {
            warnings.push(format!("the mode at {highest:.0} Hz gets only {samples:.1} samples a wave, so its growth is rough; raise loop.samples or shorten loop.period"));
        }
        if settings.cut_outruns_samples() {
            warnings.push("the cut is too stiff for samples this far apart, so its growth can be several per cent off; raise loop.samples or shorten loop.period".into());
        }
        if let Some(share) = self.model_misfit.filter(|share| *share > MISFIT) {
            warnings.push(format!(
                "the model no longer fits: predictions are off by {:.1}% of the vibration, so the emulated forces are too. Run `hil-bench calibrate`.",
                100.0 * share
            ));
        }
        if ending.analysis.held_cycles > 0 && self.fault.is_none() {
            warnings.push(format!(
"the feed was held for {}, to see whether the support kept up a vibration by itself",
with_prefix(ending.analysis.held_cycles as f64 * settings.timing.period, "s")
));
        }
        if self.tracking.is_some() && settings.cut.is_some_and(|cut| cut.has_runout()) {
            warnings.push("where runout lifts a tooth, a tracked frequency near a harmonic of the spindle can be off by 1% or so beyond its uncertainty".into());
        }
        if self.clipped_samples > 0 {
            warnings.push(format!(
                "the actuator could not deliver the force in {} samples, so the linear theory does not hold for them",
                self.clipped_samples
            ));
        }
        if self.real_time.is_some_and(|granted| !granted.fifo) {
            warnings.push(
                "the loop ran without real-time priority; `hil-bench doctor` says how to grant it"
                    .into(),
            );
        }
        let lost = (self.missed_cycles + self.troubled_cycles) as f64 / self.cycles as f64;
        if lost > LOST && self.fault.is_none() {
            let advice = match ending
                .trouble
                .filter(|_| self.troubled_cycles > self.missed_cycles)
            {
                Some(trouble) => format!("{trouble}. {}", Fault::Outage(trouble).remedy()),
                None => "see `hil-bench doctor`, or lengthen loop.period".into(),
            };
            warnings.push(format!(
                "{:.0}% of the cycles had no inputs, so the forces were often not the intended ones; {advice}",
                100.0 * lost
            ));
        }
        if self.dropped_cycles > 0 {
            warnings.push(format!(
                "{} cycles are missing from the recording, because the host fell behind",
                self.dropped_cycles
            ));
        }
        warnings
    }
}

impl fmt::Display for SegmentReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (what, per) = match (self.cutting, self.supported) {
            (true, true) => ("cut with support", "tooth"),
            (true, false) => ("cut alone", "tooth"),
            (false, true) => ("support alone", "support period"),
            (false, false) => ("structure alone", "cycle"),
        };
        let growth = &self.growth;
        write!(
            out,
            "from {:<9} {what:<17} {}",
            with_prefix(self.start_s, "s"),
            growth.verdict.name()
        )?;
        if let Some(modulus) = growth.modulus {
            let uncertainty = growth.modulus_uncertainty.unwrap_or(0.0).max(1e-4);
            let digits = (-uncertainty.log10().floor()).max(1.0) as usize;
            write!(
                out,
                ": × {modulus:.digits$} ± {uncertainty:.digits$} per {per}"
            )?;
        }
        if let Some(kind) = growth.kind {
            write!(out, ", {}", kind.name())?;
        }
        if let Some(frequency) = growth.chatter_frequency_hz.filter(|it| *it > 0.0) {
            write!(out, " at {frequency:.0} Hz")?;
        }
        match growth.stopped {
            Some(_) => write!(out, "; stopped short of the limits"),
            None => Ok(()),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 12;
        writeln!(out, "{}\n", self.headline())?;
        if self.segments.len() > SHOWN {
            writeln!(
                out,
                "  ({} earlier segments are in the JSON file)",
                self.segments.len() - SHOWN
            )?;
        }
        for segment in &self.segments[self.segments.len().saturating_sub(SHOWN)..] {
            writeln!(out, "  {segment}")?;
        }
        writeln!(out, "\nRig        {}", self.rig)?;
        write!(
            out,
            "Cycles     {} in {}, {} missed",
            self.cycles,
            with_prefix(self.duration_s, "s"),
            self.missed_cycles
        )?;
        if self.frames != FrameCounts::default() {
            let FrameCounts {
                lost,
                late,
                duplicate,
            } = self.frames;
            write!(
                out,
                "; frames: {lost} lost, {late} late, {duplicate} duplicate"
            )?;
        }
        writeln!(
            out,
            "{}",
            if self.interrupted {
                "; stopped early"
            } else {
                ""
            }
        )?;
        let (displacement, force) = (
            with_prefix(self.peak_displacement_m, "m"),
            with_prefix(self.peak_force_n, "N"),
        );
        let contact = self
            .peak_contact_force_n
            .map(|it| format!(", {} of contact", with_prefix(it, "N")));
        writeln!(
            out,
            "Peaks      {displacement}, {force}{}",
            contact.unwrap_or_default()
        )?;
        if let Some(pass) = &self.pass {
            writeln!(out, "Pass       {pass}")?;
        }
        if let Some(preflight) = &self.preflight {
            writeln!(out, "Pre-flight {preflight}")?;
        }
        if let Some(tracking) = &self.tracking {
            writeln!(out, "Tracking   {tracking}")?;
        }
        if let Some(Privileges {
            fifo,
            cpu,
            memory_locked,
            ..
        }) = self.real_time
        {
            let policy = if fifo {
                "SCHED_FIFO"
            } else {
                "ordinary priority"
            };
            let pinning = cpu.map_or("not pinned".into(), |cpu| format!("on CPU {cpu}"));
            writeln!(
                out,
                "Thread     {policy}, {pinning}, memory {}locked",
                if memory_locked { "" } else { "not " }
            )?;
            writeln!(
                out,
                "Wake-up    {}\nExchange   {}\nCompute    {}",
                self.timing.wake_up, self.timing.exchange, self.timing.compute
            )?;
        }
        if let (Some(name), Some(cause), Some(remedy)) =
            (self.fault, &self.fault_cause, self.fault_remedy)
        {
            let when = self.fault_time_s.map_or(String::new(), |time| {
                format!(" at {}", with_prefix(time, "s"))
            });
            writeln!(
                out,
                "Fault      {name}{when}: {cause}.\n           {remedy}"
            )?;
        }
        for (label, path) in [("Recording", &self.recording), ("Plot", &self.plot)] {
            if let Some(path) = path {
                writeln!(out, "{label:<10} {}", path.display())?;
            }
        }
        Ok(())
    }
}
