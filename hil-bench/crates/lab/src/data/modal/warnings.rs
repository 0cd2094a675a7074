//! How far a fit can be trusted, and whether it can be given masses.

use sim_core::identification::{ModalFit, ResponseKind};
use units::{Time, significant};

use super::group::Group;
use super::measured::{GOOD_COHERENCE, describe};

/// Real modes that miss the curves by more than this get no masses.
pub(super) const WORST_FIT: f64 = 0.3;
/// Modes of negative sign may make up this share of the peaks of a driving point.
pub(super) const WEAK: f64 = 0.15;
/// A lag between these angles, in rad, is reported. A larger one is more likely a wrong unit.
const NOTABLE_LAG: std::ops::Range<f64> = 0.15..1.0;

impl Group {
    pub(super) fn listed(&self, modes: impl Iterator<Item = usize>) -> Option<String> {
        let frequencies: Vec<String> = modes
            .map(|mode| significant(self.fit.modes[mode].pole.frequency, 4))
            .collect();
        let noun = if frequencies.len() == 1 {
            "mode"
        } else {
            "modes"
        };
        (!frequencies.is_empty()).then(|| format!("the {noun} at {} Hz", frequencies.join(", ")))
    }

    /// The delay that best explains the phase between the first curve and its real modes.
    fn lag(&self) -> Option<Time> {
        let (delay, angle) = self.fit.lag(0, &self.curves[0].response);
        (NOTABLE_LAG.contains(&angle.abs()) && !self.fit.modes.is_empty()).then_some(Time(delay))
    }

    /// Whether a mode has the wrong sign at a driving point.
    pub(super) fn is_negative(&self, mode: usize) -> bool {
        let mut constants = self.curves.iter().zip(&self.fit.modes[mode].constants);
        constants.any(|(curve, constant)| curve.output == curve.input && *constant < 0.0)
    }

    /// Whether a curve has too much of negative sign to be a driving point. One mode by itself is
    /// weak if it matters little for chatter.
    fn has_wrong_signs(&self, curve: usize) -> bool {
        let negative = self
            .fit
            .modes
            .iter()
            .filter(|mode| mode.constants[curve] < 0.0);
        let [receptance, mobility] = [ResponseKind::Receptance, ResponseKind::Mobility]
            .map(|kind| self.fit.negative_share(curve, kind));
        let is_weak = receptance <= WEAK && (negative.count() == 1 || mobility <= WEAK);
        !is_weak && mobility > WEAK / 3.0
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let (modes, (lower, upper)) = (&self.fit.modes, self.band());
        let spacing = (upper - lower) / (self.fit.lines.len() - 1) as f64;
        let incoherent = (0..modes.len()).filter(|&mode| {
            modes[mode]
                .coherence
                .is_some_and(|coherence| coherence < GOOD_COHERENCE)
        });
        let windowed = self.curves[0].response.window_decay > 0.0;
        let narrow = (0..modes.len()).filter(|&mode| {
            !windowed && 2.0 * modes[mode].pole.damping_ratio * modes[mode].pole.frequency < spacing
        });
        let cut_off = (0..modes.len()).filter(|&mode| {
            let pole = modes[mode].pole;
            (pole.frequency - lower).min(upper - pole.frequency)
                < pole.damping_ratio * pole.frequency
        });
        let spikes: Vec<String> = self
            .fit
            .spikes
            .iter()
            .map(|&frequency| significant(frequency, 4))
            .collect();
        let warnings = [
            (!spikes.is_empty()).then(|| {
                format!(
                    "single lines stand out at {} Hz, as mains hum does, and are left out",
                    spikes.join(", ")
                )
            }),
            self.lag().map(|delay| {
                format!(
                    "the response lags real modes by about {delay}; if the instruments cause \
                     that, add it to --delay"
                )
            }),
            self.listed(cut_off)
                .map(|modes| format!("the band ends within {modes}; widen --band")),
            self.listed(incoherent).map(|modes| {
                format!(
                    "the coherence is under {GOOD_COHERENCE} at {modes}; take more hits, all \
                     at one point, or a harder tip"
                )
            }),
            self.listed(narrow).map(|modes| {
                format!(
                    "the lines are wider than {modes}, so the damping is uncertain; take a \
                     longer record"
                )
            }),
        ];
        warnings.into_iter().flatten().collect()
    }

    /// Why the modes can have no masses, if they cannot.
    pub(super) fn obstacle(&self, assumed: bool) -> Option<String> {
        let fit = &self.fit;
        let mut driving = (0..self.curves.len())
            .filter(|&curve| self.curves[curve].output == self.curves[curve].input)
            .peekable();
        Some(if fit.modes.is_empty() {
            "no trustworthy pole; look at the stabilisation diagram, and check --band, the \
             coherence, and that the phase falls through a resonance"
                .to_owned()
        } else if !self.calibrated {
            "no masses, because the units are unknown or are not motion over force; give --unit \
             or --sensitivity"
                .to_owned()
        } else if fit.error > WORST_FIT {
            let cause = if fit.complex_error < 0.5 * fit.error {
                "a delay between the channels, or complex modes"
            } else {
                "noise, or modes that were missed; narrow --band or raise --order"
            };
            format!(
                "no masses, because real modes miss the curves by {}%; suspect {cause}",
                percent(fit.error)
            )
        } else if driving.peek().is_none() {
            let possible = (0..self.curves.len()).filter(|&curve| {
                !(0.05..0.95).contains(&fit.negative_share(curve, ResponseKind::Mobility))
            });
            let hint = match (self.freedoms.is_empty(), possible.count()) {
                (true, 1..) => "say where each curve was measured with --points",
                (true, 0) => {
                    "the signs of the modes show that none of these is one; measure the \
                     response where the force acts"
                }
                (false, _) => {
                    "measure the response where the force acts, or correct the points with --points"
                }
            };
            format!("no masses, because those need a driving point; {hint}")
        } else {
            let curve = driving.find(|&curve| self.has_wrong_signs(curve))?;
            let remedy = match fit.negative_share(curve, ResponseKind::Mobility) {
                share if share > 1.0 - WEAK => "turn its sensor round in --points, as in `-x/x`",
                _ if assumed => "measure the response where the force acts",
                _ => "check the points, or narrow --band to the modes that matter",
            };
            format!(
                "no masses, because {} has modes of negative sign, which a driving point cannot \
                 have; {remedy}",
                self.measured[curve].name
            )
        })
    }
}

fn percent(error: f64) -> String {
    significant(100.0 * error, 2)
}

/// What to say of curves that real modes fit far better as another kind than the `labelled` one.
pub(super) fn wrong_phase(fit: &ModalFit, labelled: ResponseKind) -> String {
    // Real modes of the other two kinds differ only in their constants.
    let other = match labelled {
        ResponseKind::Mobility => "accelerance or receptance",
        _ => "mobility",
    };
    format!(
        "no masses, because the phase is not that of {}: real modes miss it by {}%, but by {}% as \
         {other}, and are shown so. If the file is mislabelled, give --unit",
        describe(labelled).0,
        percent(fit.error),
        percent(fit.likeliest_kind.1),
    )
}
