//! Which chirps cover the band, and how strong and long they may be.

use std::f64::consts::TAU;

use controller::{Chirp, Settings};
use sim_core::Axis;
use sim_core::structure::Mode;

use crate::error::{Error, Result};

/// The first chirp would reach this share of the displacement limit in the model's resonance.
const PROBE: f64 = 0.03;
/// The ringing is recorded for this many decay times.
const RINGING: f64 = 10.0;
/// The most samples in a record.
pub(super) const LONGEST: usize = 1 << 21;
/// One chirp spans at most this ratio of frequencies. Its sweep is linear, so a wider one would
/// leave its low end faint.
const WIDEST: f64 = 10.0;
/// The same for the chirp that starts at a third of the lowest mode.
const FIRST: f64 = 5.0;

/// The chirps along each axis. The first holds the model's lowest mode.
pub(super) struct Bands {
    /// The frequencies that are fitted, in Hz.
    pub whole: (f64, f64),
    /// Each chirp's first and last frequency, which leave room for its fades.
    sweeps: Vec<(f64, f64)>,
    /// In s.
    pub duration: f64,
    pub ringing: f64,
    /// In N.
    strongest: f64,
    /// In N/s.
    fastest: f64,
    pub axes: Vec<Axis>,
    /// Whether the support acts meanwhile.
    pub supported: bool,
    /// The share of the usual swing that the chirps aim for.
    pub swing: f64,
}

impl Bands {
    /// For the band `whole` in Hz, with forces of at `most` so many N.
    pub fn new(settings: &Settings, whole: (f64, f64), most: Option<f64>) -> Result<Self> {
        let Settings {
            timing,
            limits,
            structure,
            ..
        } = settings;
        let lowest = structure.frequency_range().0;
        let first = (lowest / 3.0).min(whole.1 / FIRST).max(whole.0);
        let mut edges = vec![first];
        while let Some(&last) = edges.last().filter(|it| **it < whole.1) {
            // The first chirp is held down by the lowest mode, so it ends soon after that.
            let next = last * if edges.len() == 1 { FIRST } else { WIDEST };
            edges.push(if 1.3 * next < whole.1 { next } else { whole.1 });
        }
        let below = (whole.0 < first).then_some([whole.0, first]);
        let with_fades = |[low, high]: [f64; 2]| {
            let margin = 0.07 * (high - low);
            (
                (low - margin).max(0.0),
                (high + margin).min(0.49 / timing.sample_period()),
            )
        };
        let sweeps = edges
            .array_windows()
            .copied()
            .chain(below)
            .map(with_fades)
            .collect();

        // A first guess, even for an undamped model: the probe lengthens it if need be.
        let decay = |it: &Mode| it.damping_ratio().clamp(1e-3, 1.0) * it.angular_frequency();
        let ringing = RINGING
            / structure
                .modes
                .iter()
                .map(decay)
                .fold(f64::INFINITY, f64::min);
        let duration = ringing.max(50.0 / first).max(0.1);
        if timing.whole_samples(duration + ringing) > LONGEST {
            return Err(Error::input(format!(
                "a chirp and its ringing would take {:.0} s, and a record holds {LONGEST} samples; \
                 raise the lower end of --band or the model's damping, or sample more slowly",
                duration + ringing
            )));
        }
        let saturation = settings.actuator.saturation.unwrap_or(f64::INFINITY);
        let mut strongest = most.unwrap_or(0.5 * limits.force).min(0.9 * saturation);
        let mut axes = structure.axes().to_vec();
        if let (Some(_), Some(support)) = (settings.robot, settings.support) {
            // An end-effector pushes along one axis, about its preload, and must not let go.
            strongest = strongest
                .min(0.5 * support.force.abs())
                .min(0.9 * (limits.force - support.force.abs()));
            axes = vec![support.direction];
        }
        let fastest = 0.5 * limits.slew.unwrap_or(f64::INFINITY);
        Ok(Self {
            whole,
            sweeps,
            duration,
            ringing,
            strongest,
            fastest,
            axes,
            supported: false,
            swing: 1.0,
        })
    }

    /// The same with forces that take at most half the stroke of a `proof_mass`.
    pub fn within_stroke(self, proof_mass: Option<&sim_core::actuator::ProofMass>) -> Self {
        let lowest = self
            .sweeps
            .iter()
            .map(|sweep| sweep.0)
            .fold(f64::INFINITY, f64::min);
        let most = proof_mass.map_or(f64::INFINITY, |proof_mass| {
            0.5 * proof_mass.force_within_stroke(lowest)
        });
        Self {
            strongest: self.strongest.min(most),
            ..self
        }
    }

    /// The same along `axis` alone, with room for the force of a support that acts meanwhile.
    pub fn under_support(self, axis: Axis) -> Self {
        Self {
            strongest: self.strongest / 2.0,
            fastest: self.fastest / 2.0,
            axes: vec![axis],
            supported: true,
            ..self
        }
    }

    /// The same with shorter chirps, for one of many places whose responses are pooled.
    /// Where the `sensor_stands`, the part may swing far more under the robot than it shows.
    pub fn brief(self, sensor_stands: bool) -> Self {
        Self {
            swing: if sensor_stands { 0.25 } else { 1.0 },
            duration: self.duration / 3.0,
            ..self
        }
    }

    /// How many chirps there are along each axis.
    pub fn count(&self) -> usize {
        self.sweeps.len()
    }

    /// The gentle first chirp of the `index`th band, and the most force that it may grow to.
    /// `main` is the force that the first band has ended with.
    pub fn probe(
        &self,
        settings: &Settings,
        axis: Axis,
        index: usize,
        main: Option<f64>,
    ) -> (Chirp, f64) {
        let (from, to) = self.sweeps[index];
        // Far above the modes little moves, and a strong chirp would only find the amplifier's slew.
        let beside_main = if from < self.sweeps[0].0 { 8.0 } else { 4.0 };
        let most = (self.strongest.min(self.fastest / (TAU * to)))
            .min(main.map_or(f64::INFINITY, |it| beside_main * it));
        let resonance = |it: &Mode| {
            it.shape[axis].abs() * it.shape.peak()
                / (2.0 * it.damping_ratio().clamp(1e-3, 0.5) * it.stiffness)
        };
        let gentle = PROBE * settings.limits.displacement
            / settings.structure.modes.iter().map(resonance).sum::<f64>();
        let amplitude = main.map_or(gentle, |it| gentle.max(0.5 * it)).min(most);
        (
            Chirp {
                axis,
                amplitude,
                from,
                to,
                duration: self.duration,
            },
            most,
        )
    }
}
