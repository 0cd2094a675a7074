//! Plays chirps through the actuator, within the limits, and averages the response.
//!
//! A record holds a chirp and the ringing after it. It starts and ends at rest, so it needs no
//! window and the peaks keep their width.

use controller::record::Sample;
use controller::{Chirp, Command, RobotPhase};
use sim_core::identification::calibration::Response;
use sim_core::identification::{Averager, FrequencyResponse};
use sim_core::{Axis, Vec3};

use super::bands::{Bands, LONGEST};
use crate::error::Error;
use crate::experiment::operator::{Operator, StepResult};
use crate::output::Progress;

/// Chirps aim for this share of the displacement limit, which is near that of a trial's tap.
const AIM: f64 = 0.15;
/// A probe starts at this share of the force that was right at the place before.
const NEARBY: f64 = 0.2;
/// The force of successive chirps. The signs cancel drift and even distortion, and the sizes let
/// rounding and odd distortion show as noise.
const VARIED: [f64; 4] = [1.0, -0.9, -0.95, 0.85];
/// A chirp counts as linear if half its force changes the response by less than this share.
const LINEAR: f64 = 0.01;
/// How often one that is not is made gentler.
const RETREATS: u32 = 4;
/// A record may lack this share of its samples, for which the loop's prediction stands in.
const PATCHED: f64 = 0.01;
/// How many records may be spoilt before giving up.
const SPOILT: u32 = 20;

#[derive(Clone, Default)]
pub(super) struct Measured {
    /// Along and across the axes, within the band.
    pub responses: Vec<Response>,
    /// The coherence of each of those, line by line.
    pub coherences: Vec<Vec<f64>>,
    /// Along each axis, from chirps that no fit uses: downwards, and half as strong.
    pub held_back: Vec<Response>,
    /// The force sensor's reading over the displacement along it, in N/m.
    pub sensed_stiffness: Option<f64>,
    /// The root mean square of the readings at rest about their mean, and that mean, in m.
    pub noise: f64,
    pub offset: f64,
    pub peak_force: f64,
    pub peak_displacement: f64,
    pub patched_samples: usize,
    /// Whether a record ended before the ringing did.
    pub cut_short: bool,
    /// Whether the last of several passes still changed the model.
    pub unsettled: bool,
    pub rig_time: f64,
    /// The force of each band's chirp in N, and the samples in a record, as the probes found them.
    amplitudes: Vec<f64>,
    length: usize,
}

/// The samples of one chirp, less their values at rest.
struct Record {
    samples: Vec<Sample>,
    patched: usize,
    /// The largest displacement at rest, in m.
    offset: f64,
}

/// The responses to the chirps along one axis.
struct Averaged {
    responses: Vec<Response>,
    coherences: Vec<Vec<f64>>,
    held_back: Response,
    /// For each chirp, the share by which its response changes at half the force.
    distortions: Vec<f64>,
}

impl Averaged {
    fn distortion(&self) -> f64 {
        self.distortions.iter().copied().fold(0.0, f64::max)
    }
}

/// A measurement under way.
struct Excitation<'o, 's, 'a> {
    operator: &'o mut Operator<'s, 'a>,
    bands: &'o Bands,
    /// The samples in a record.
    length: usize,
    measured: Measured,
    progress: Progress,
}

/// Plays each chirp of `bands` so many times, and once more for a check. What was measured at a
/// `neighbour`ing place shortens the probes.
pub(super) fn measure(
    operator: &mut Operator<'_, '_>,
    bands: &Bands,
    averages: u32,
    neighbour: Option<&Measured>,
    title: &str,
) -> StepResult<Measured> {
    let settings = *operator.settings();
    operator.wait(settings.timing.latency(), |_| {})?;
    if settings.robot.is_some() {
        while operator.session.last_record().robot != Some(RobotPhase::Holding) {
            operator.wait(10e-3, |_| {})?;
        }
        operator.wait(bands.ringing, |_| {})?;
    }
    if bands.supported {
        operator.order(&Command::Support)?;
        operator.wait(bands.ringing, |_| {})?;
    }
    let chirps = bands.axes.len() * bands.count();
    let mut excitation = Excitation {
        operator,
        bands,
        length: (settings.timing)
            .whole_samples(bands.duration + bands.ringing + settings.timing.latency()),
        measured: Measured::default(),
        progress: Progress::new(title, chirps as u64 * u64::from(averages + 2)),
    };
    match neighbour {
        None => excitation.listen()?,
        Some(neighbour) => {
            (excitation.measured.noise, excitation.measured.offset) =
                (neighbour.noise, neighbour.offset);
            excitation.length = neighbour.length;
        }
    }
    let hints = neighbour.map_or(&[][..], |neighbour| &neighbour.amplitudes);
    let chirps: Vec<Vec<Chirp>> = bands
        .axes
        .iter()
        .map(|axis| excitation.probe_along(*axis, hints))
        .collect::<StepResult<_>>()?;
    excitation.measured.amplitudes = chirps[0].iter().map(|chirp| chirp.amplitude).collect();
    excitation.measured.length = excitation.length;
    for chirps in chirps {
        excitation.measure_along(chirps, averages as usize)?;
    }
    excitation.measured.rig_time = excitation.operator.time();
    Ok(excitation.measured)
}

impl Excitation<'_, '_, '_> {
    fn listen(&mut self) -> StepResult<()> {
        let (chirp, _) = self
            .bands
            .probe(self.operator.settings(), self.bands.axes[0], 0, None);
        let silence = Chirp {
            amplitude: 0.0,
            ..chirp
        };
        let Record {
            samples, offset, ..
        } = record(self.operator, &silence, self.length)?;
        (self.measured.noise, self.measured.offset) = (level(&samples), offset);
        Ok(())
    }

    /// A chirp of the right strength for each band. `hints` are the forces that were right nearby.
    fn probe_along(&mut self, axis: Axis, hints: &[f64]) -> StepResult<Vec<Chirp>> {
        let mut chirps: Vec<Chirp> = Vec::new();
        for index in 0..self.bands.count() {
            let main = chirps.first().map(|it| it.amplitude);
            let (mut chirp, most) = self
                .bands
                .probe(self.operator.settings(), axis, index, main);
            if let Some(hint) = hints.get(index) {
                chirp.amplitude = (NEARBY * hint).min(most);
            }
            chirps.push(self.probe(chirp, most)?);
            self.progress.advance(1);
        }
        Ok(chirps)
    }

    /// Starts gently, since the model may be far off. Returns a chirp of the right strength, of
    /// at `most` so many N, and lengthens the record until the ringing fits into it.
    fn probe(&mut self, mut chirp: Chirp, most: f64) -> StepResult<Chirp> {
        let (timing, limit) = (
            self.operator.settings().timing,
            self.operator.settings().limits.displacement,
        );
        let noise = self.measured.noise;
        let mut raises = 0;
        loop {
            let Record {
                samples, offset, ..
            } = record(self.operator, &chirp, self.length)?;
            let swing = (peak(&samples, |it| it.reading.position) - 3.0 * noise).max(noise);
            let (driven, after) = samples.split_at(timing.whole_samples(chirp.duration));
            let earlier = level(&after[after.len() / 2..after.len() * 3 / 4]);
            let last = level(&after[after.len() * 3 / 4..]);
            // What no longer falls is noise.
            let rings = last > (1e-3 * level(driven)).max(2.0 * noise) && last < 0.9 * earlier;
            let gain =
                (self.bands.swing * AIM * (limit - offset) / swing).min(most / chirp.amplitude);
            chirp.amplitude *= gain.clamp(0.2, 10.0);
            raises += 1;
            if rings && 2 * self.length <= LONGEST {
                self.length *= 2;
                // Let it die, or it would spoil the next record.
                self.operator
                    .wait(self.length as f64 * timing.sample_period(), |_| {})?;
            } else if (0.7..=10.0).contains(&gain) || raises >= 6 {
                self.measured.cut_short |= rings;
                return Ok(chirp);
            }
        }
    }

    /// Adds the responses to `chirps`, which are all along one axis. A chirp whose response
    /// changes with its force has met a limit of the amplifier, and is made gentler.
    fn measure_along(&mut self, mut chirps: Vec<Chirp>, averages: usize) -> StepResult<()> {
        let mut best = self.average(&chirps, averages)?;
        for _ in 0..RETREATS {
            if best.distortion() <= LINEAR {
                break;
            }
            for (chirp, distortion) in chirps.iter_mut().zip(&best.distortions) {
                chirp.amplitude *= if *distortion > LINEAR { 0.4 } else { 1.0 };
            }
            let next = self.average(&chirps, averages)?;
            // Friction and play are worse under a gentler force.
            if next.distortion() > 1.5 * best.distortion() {
                break;
            }
            best = next;
        }
        self.measured.responses.extend(best.responses);
        self.measured.coherences.extend(best.coherences);
        self.measured.held_back.push(best.held_back);
        Ok(())
    }

    fn average(&mut self, chirps: &[Chirp], averages: usize) -> StepResult<Averaged> {
        let (input, axes) = (chirps[0].axis, &self.bands.axes);
        let varied = |(chirp, share): (&Chirp, &f64)| Chirp {
            amplitude: chirp.amplitude * share,
            ..*chirp
        };
        let each = chirps
            .iter()
            .flat_map(|chirp| std::iter::repeat_n(chirp, averages).zip(VARIED.iter().cycle()));
        let played: Vec<Chirp> = each.map(varied).collect();
        let estimates = self.estimates(&played, axes)?;
        let response =
            |(output, estimate): (&Axis, _)| Response::new(*output, input, estimate, played.len());
        let responses: Vec<Response> = axes.iter().zip(&estimates).map(response).collect();

        let gentler = |it: &Chirp| Chirp {
            amplitude: 0.5 * it.amplitude,
            from: it.to,
            to: it.from,
            ..*it
        };
        let played: Vec<Chirp> = chirps
            .iter()
            .cycle()
            .take(chirps.len().max(3))
            .map(gentler)
            .collect();
        let held_back = Response::new(
            input,
            input,
            &self.estimates(&played, &[input])?[0],
            played.len(),
        );
        let along = responses.iter().find(|response| response.output == input);
        let distortion =
            |it: &Chirp| along.map_or(0.0, |along| along.difference(&held_back, it.from..it.to));
        Ok(Averaged {
            distortions: chirps.iter().map(distortion).collect(),
            coherences: estimates
                .into_iter()
                .filter_map(|estimate| estimate.coherence)
                .collect(),
            responses,
            held_back,
        })
    }

    /// The response along each of `outputs`, pooled over `chirps`. Where one chirp has no force,
    /// its record shows the noise.
    fn estimates(
        &mut self,
        chirps: &[Chirp],
        outputs: &[Axis],
    ) -> StepResult<Vec<FrequencyResponse>> {
        let settings = *self.operator.settings();
        let averager = |_| Averager::new(self.length, 1.0 / settings.timing.sample_period());
        let mut averagers: Vec<_> = outputs.iter().map(averager).collect();
        let slowest = chirps
            .iter()
            .map(|chirp| chirp.from)
            .fold(f64::INFINITY, f64::min);
        for chirp in chirps {
            let Record {
                samples, patched, ..
            } = record(self.operator, chirp, self.length)?;
            let column =
                |value: &dyn Fn(&Sample) -> f64| samples.iter().map(value).collect::<Vec<_>>();
            let force = column(&|it| it.force[chirp.axis]);
            for (averager, &output) in averagers.iter_mut().zip(outputs) {
                averager.add(&force, &column(&|it| it.reading.position[output]));
            }
            let measured = &mut self.measured;
            // The two sensors' filters differ, which matters least at low frequencies.
            if settings.force_sensor == Some(chirp.axis)
                && chirp.from == slowest
                && chirp.from < chirp.to
            {
                measured.sensed_stiffness = sensed_stiffness(&samples, chirp.axis);
            }
            measured.peak_force = measured.peak_force.max(peak(&samples, |it| it.force));
            measured.peak_displacement =
                (measured.peak_displacement).max(peak(&samples, |it| it.reading.position));
            measured.patched_samples += patched;
            self.progress.advance(1);
        }
        Ok(averagers
            .iter()
            .map(|averager| within(averager.response(), self.bands.whole))
            .collect())
    }
}

/// The force sensor's reading over the displacement, in N/m. Each is set against the command, so
/// that the noise of neither biases it.
fn sensed_stiffness(samples: &[Sample], axis: Axis) -> Option<f64> {
    let read = samples
        .iter()
        .filter(|sample| sample.reading.force.is_finite());
    let [force, position] = read.fold([0.0; 2], |[force, position], it| {
        [
            force + it.reading.force * it.force[axis],
            position + it.reading.position[axis] * it.force[axis],
        ]
    });
    (position != 0.0).then(|| force / position)
}

/// Plays `chirp` until it gets `length` samples with hardly a gap.
fn record(operator: &mut Operator<'_, '_>, chirp: &Chirp, length: usize) -> StepResult<Record> {
    let step = operator.settings().timing.sample_period();
    for _ in 0..SPOILT {
        operator.order(&Command::Excite(*chirp))?;
        let mut samples: Vec<Sample> = Vec::with_capacity(length);
        let (mut next, mut patched, mut broken) = (None, 0, false);
        while samples.len() < length {
            operator.wait((length - samples.len()) as f64 * step, |batch| {
                let began = batch
                    .commands
                    .iter()
                    .find(|command| matches!(command.command, Command::Excite(_)));
                next = next.or(began.map(|it| it.cycle));
                for (record, block) in batch.blocks() {
                    let Some(expected) = next.filter(|it| *it <= record.cycle) else {
                        continue;
                    };
                    broken |= record.cycle != expected;
                    next = Some(record.cycle + 1);
                    for mut sample in block.iter().copied().take(length - samples.len()) {
                        // What the support adds is a part of the response.
                        sample.force[chirp.axis] -= sample.support;
                        if record.trouble.is_some() {
                            (sample.reading.position, sample.reading.force) =
                                (sample.predicted, f64::NAN);
                            patched += 1;
                        }
                        samples.push(sample);
                    }
                }
            })?;
        }
        if broken || patched as f64 > PATCHED * length as f64 {
            continue;
        }
        let tail = &samples[length - (length / 50).max(1)..];
        let mean = |value: fn(&Sample) -> Vec3| {
            tail.iter().fold(Vec3::ZERO, |sum, it| sum + value(it)) * (1.0 / tail.len() as f64)
        };
        let (position, force) = (mean(|it| it.reading.position), mean(|it| it.force));
        for sample in &mut samples {
            (sample.reading.position, sample.force) =
                (sample.reading.position - position, sample.force - force);
        }
        return Ok(Record {
            samples,
            patched,
            offset: position.peak(),
        });
    }
    Err(Error::rig(format!(
        "calibration failed: {SPOILT} chirps in a row lost more than {}% of their cycles. \
         Run `hil-bench doctor`, and tune the host or lengthen loop.period",
        100.0 * PATCHED
    ))
    .into())
}

fn peak(samples: &[Sample], value: impl Fn(&Sample) -> Vec3) -> f64 {
    samples
        .iter()
        .map(|sample| value(sample).peak())
        .fold(0.0, f64::max)
}

/// The root mean square of the displacement.
fn level(samples: &[Sample]) -> f64 {
    let squares = samples
        .iter()
        .map(|sample| sample.reading.position.dot(sample.reading.position));
    (squares.sum::<f64>() / samples.len() as f64).sqrt()
}

fn within(whole: FrequencyResponse, (low, high): (f64, f64)) -> FrequencyResponse {
    let lines = whole
        .frequencies
        .partition_point(|frequency| *frequency < low)
        ..whole
            .frequencies
            .partition_point(|frequency| *frequency <= high);
    FrequencyResponse {
        frequencies: whole.frequencies[lines.clone()].to_vec(),
        values: whole.values[lines.clone()].to_vec(),
        coherence: whole.coherence.map(|it| it[lines].to_vec()),
        window_decay: 0.0,
    }
}
