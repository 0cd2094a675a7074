//! One period of the whole system, divided into elements.
//!
//! Elements end wherever the solution is not smooth: where a tooth enters or leaves, where the
//! support samples or switches, and one delay after each of those.

use std::f64::consts::{LN_10, TAU};
use std::ops::Range;

use super::Problem;
use super::element::Element;
use super::gauss::{MAX_ORDER, Rule};
use super::panel::Panel;
use crate::stability::Refusal;
use crate::stability::coupling::{Coupling, Stiffness};
use crate::stability::flow::Acting;
use crate::stability::steady::Lift;

/// The nodes that each level of refinement adds to every element.
pub(super) const EXTRA_NODES: [usize; 6] = [0, 1, 2, 4, 6, 8];
const BASE_ORDER: usize = MAX_ORDER - EXTRA_NODES[EXTRA_NODES.len() - 1];
/// The most nodes and steps in a period, times the number of modes.
const MAX_SIZE: f64 = 400_000.0;
/// The most powers of ten by which a vibration may decay between teeth and not underflow.
const MAX_DECADES: f64 = 250.0;

/// One element in its place.
#[derive(Debug, Clone)]
pub(super) struct Step {
    pub element: usize,
    /// The matrix that stands for this step and many after it, if there is one.
    pub leap: Option<usize>,
    /// Whether the support samples at its start, and which queued commands act during it.
    pub sample: bool,
    pub acting: Acting,
    /// Whether it is the first of a tooth's pass.
    pub enters: bool,
    pub first_node: usize,
    pub taps: Range<usize>,
}

/// The force at a node from the teeth that share a delay.
#[derive(Debug, Clone)]
pub(super) struct Tap {
    /// Within the step.
    pub node: usize,
    /// The tooth of the pattern, and how many teeth lie between it and the one that left the surface.
    surface: (usize, usize),
    pub stiffness: Stiffness,
    /// The first of the nodes that give the delayed displacement, counted from the start of the
    /// history, and where their weights are. In an aligned mesh it is one node, with no weights.
    pub source: usize,
    pub weights: Range<usize>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Mesh {
    pub elements: Vec<Element>,
    pub steps: Vec<Step>,
    pub leaps: Vec<Panel>,
    pub taps: Vec<Tap>,
    pub weights: Vec<f64>,
    pub nodes: usize,
    /// The time of each node in s, and its weight in an integral over time.
    pub times: Vec<(f64, f64)>,
    /// The force per depth and velocity at each node, if there is process damping.
    pub damping: Vec<Stiffness>,
    /// How many of the last nodes the next period looks back to.
    pub history: usize,
    /// For each of those, the logarithm of the size that a lasting vibration is expected to have
    /// there, if it is 1 as a tooth enters.
    pub swell: Vec<f64>,
}

/// A step that has nodes, with its start and length in s.
struct Contact {
    step: usize,
    start: f64,
    length: f64,
}

impl Mesh {
    /// A mesh fine enough for depths up to `reach`, at a `level` of refinement. The `lifts`
    /// correct the `coupling` where the steady cut loses contact.
    pub fn new(
        problem: &Problem,
        coupling: &Coupling,
        lifts: &[Lift],
        reach: f64,
        level: usize,
    ) -> Result<Self, Refusal> {
        let flow = &problem.flow;
        // Cutting stiffens the structure, and the directional factors turn at twice the spindle.
        let stiffening = reach * coupling.sizes().0 * problem.mobility;
        let damping =
            (problem.damping).map(|it| Coupling::damping(problem.cut, reach, problem.axes, it));
        let dragging = damping
            .as_ref()
            .map_or(0.0, |damping| reach * damping.sizes().0 * problem.mobility);
        let rate =
            (problem.fastest_rate.powi(2) + stiffening).sqrt() + 2.0 * coupling.speed + dragging;
        let tooth_period = problem.cut.tooth_period();
        let contact = coupling.reach() / coupling.speed;
        let samples = flow
            .feedback
            .map_or(0.0, |feedback| tooth_period / feedback.period);
        let nodes = if problem.impact {
            1.0
        } else {
            (2.0 * rate + 8.0 * samples / tooth_period) * contact.min(tooth_period)
        };
        let size = (nodes + samples) * (problem.teeth * flow.oscillators.len()) as f64;
        if size > MAX_SIZE || size.is_nan() {
            return Err(Refusal::TooLarge {
                waves: rate * tooth_period / TAU,
                samples,
            });
        }

        let longest_delay = coupling
            .teeth
            .iter()
            .map(|tooth| tooth.delay)
            .fold(0.0, f64::max);
        let decades = problem.decay * (longest_delay / coupling.speed - contact) / LN_10;
        if !problem.impact && decades > MAX_DECADES {
            return Err(Refusal::DiesOut { decades });
        }

        let sliver =
            1e-8 * contact.min(tooth_period).min(
                flow.feedback
                    .map_or(f64::INFINITY, |feedback| feedback.period),
            ) + 1e-14 * problem.period();
        let phases = longest_phases(problem.tolerance, !problem.is_aligned());
        let shortest_delay = coupling
            .teeth
            .iter()
            .map(|tooth| tooth.delay)
            .fold(TAU, f64::min)
            / coupling.speed;
        let longest = (phases[BASE_ORDER] / rate).min(shortest_delay * (1.0 + 1e-9));
        let fewest = if coupling.is_singular() { 6 } else { 2 };

        let mut builder = Builder {
            problem,
            coupling,
            mesh: Self::default(),
            contacts: Vec::new(),
            lengths: Vec::new(),
            sliver,
        };
        let mut entries = builder
            .passes()
            .map(|(time, _)| time)
            .collect::<Vec<_>>()
            .into_iter()
            .peekable();
        let (mut last_sample, mut flying) = (-1.0, false);
        let breaks = builder.breaks(level);
        builder.mesh.steps.reserve(2 * breaks.len());
        for pair in breaks.windows(2) {
            let (start, length) = (pair[0], pair[1] - pair[0]);
            let middle = start + length / 2.0;
            let first = builder.mesh.steps.len();
            let enters = entries.next_if(|entry| *entry < middle).is_some();
            if problem.impact && enters {
                builder.push(start, 0.0, 1);
            }
            // Only a tooth's entry ends a flight.
            let cuts = |tooth| coupling.cuts(tooth, middle * coupling.speed);
            flying = (flying && !enters) || problem.impact || !coupling.teeth.iter().any(cuts);
            if !flying {
                let parts = (length / longest).ceil();
                let order = (fewest..BASE_ORDER)
                    .find(|order| phases[*order] >= rate * length / parts)
                    .unwrap_or(BASE_ORDER);
                for part in 0..parts as usize {
                    builder.push(
                        start + length * part as f64 / parts,
                        length / parts,
                        order + EXTRA_NODES[level],
                    );
                }
            } else {
                builder.push(start, length, 0);
            }
            let steps = &mut builder.mesh.steps[first..];
            steps[0].enters = enters;
            if let Some(feedback) = &flow.feedback {
                let count = middle / feedback.period;
                steps[0].sample =
                    std::mem::replace(&mut last_sample, count.floor()) != count.floor();
                steps
                    .iter_mut()
                    .for_each(|step| step.acting = feedback.acting(count.fract()));
            }
        }
        builder.connect(damping.as_ref(), lifts);
        builder.expect_swell();
        builder.mesh.merge_flights(flow, problem.teeth);
        Ok(builder.mesh)
    }
}

/// The longest phase, in rad, that an element of each order spans within `tolerance`. These are
/// first guesses, from the error terms of collocation and of interpolation; the next level of
/// refinement is what checks the answer.
fn longest_phases(tolerance: f64, interpolated: bool) -> [f64; BASE_ORDER + 1] {
    let error = 0.02 * tolerance;
    let (mut factorial, mut pade) = (1.0, 1.0);
    std::array::from_fn(|order| {
        if order == 0 {
            return 0.0;
        }
        let order = order as f64;
        factorial *= order;
        pade *= 4.0 * (4.0 * order * order - 1.0);
        let collocation = (error * pade).powf(0.5 / order) / 1.3;
        if interpolated {
            collocation.min(4.0 * (20.0 * error * factorial).powf(1.0 / order))
        } else {
            collocation
        }
    })
}

struct Builder<'a> {
    problem: &'a Problem,
    coupling: &'a Coupling,
    mesh: Mesh,
    contacts: Vec<Contact>,
    /// The length of each of the mesh's elements.
    lengths: Vec<f64>,
    /// Instants closer than this are the same.
    sliver: f64,
}

impl Builder<'_> {
    /// When each tooth of the period enters, and which of the pattern it is.
    fn passes(&self) -> impl Iterator<Item = (f64, usize)> {
        let coupling = self.coupling;
        (0..self.problem.teeth).map(move |pass| {
            let (turn, tooth) = (pass / coupling.teeth.len(), pass % coupling.teeth.len());
            (
                (turn as f64 * coupling.pattern + coupling.teeth[tooth].offset) / coupling.speed,
                tooth,
            )
        })
    }

    /// The ends of the stretches within which everything is smooth, from 0 to the period.
    fn breaks(&self, level: usize) -> Vec<f64> {
        let (coupling, period) = (self.coupling, self.problem.period());
        let at = |angles: &[f64]| -> Vec<f64> {
            let times = self.passes().flat_map(|(entry, _)| {
                angles
                    .iter()
                    .map(move |angle| entry + angle / coupling.speed)
            });
            times.collect()
        };
        let mut breaks = if self.problem.impact {
            at(&[0.0])
        } else {
            at(&coupling.corners())
        };
        let mut samples = Vec::new();
        if let Some(feedback) = &self.problem.flow.feedback {
            let count = (period / feedback.period).round() as usize;
            samples.extend((0..count).map(|sample| sample as f64 * feedback.period));
            for share in feedback.switches() {
                // A switch at a sample has its break already, and is listed only for its echo.
                let echoes = |time: &f64| {
                    share > 0.0
                        || coupling
                            .teeth
                            .iter()
                            .any(|tooth| coupling.cuts(tooth, time * coupling.speed))
                };
                breaks.extend(
                    samples
                        .iter()
                        .map(|time| time + share * feedback.period)
                        .filter(echoes),
                );
            }
        }
        if !self.problem.impact {
            for index in 0..if self.problem.is_aligned() {
                0
            } else {
                breaks.len()
            } {
                for tooth in &coupling.teeth {
                    let echo = breaks[index] + tooth.delay / coupling.speed;
                    if coupling.cuts(tooth, echo * coupling.speed) {
                        breaks.push(echo);
                    }
                }
            }
            breaks.extend(at(&coupling.grading(4 + level as i32)));
        }
        breaks.append(&mut samples);
        breaks
            .iter_mut()
            .filter(|time| **time >= period)
            .for_each(|time| *time %= period);
        breaks.retain(|time| *time < period - self.sliver);
        breaks.sort_unstable_by(f64::total_cmp);
        breaks.dedup_by(|later, earlier| *later - *earlier < self.sliver);
        breaks.push(period);
        breaks
    }

    fn push(&mut self, start: f64, length: f64, order: usize) {
        let mesh = &mut self.mesh;
        let same = |index: &usize| {
            mesh.elements[*index].order == order
                && (self.lengths[*index] - length).abs() <= 1e-11 * length
        };
        let element = (0..self.lengths.len())
            .rev()
            .take(12)
            .find(same)
            .unwrap_or_else(|| {
                mesh.elements.push(Element::new(
                    &self.problem.flow,
                    &self.coupling.axes,
                    length,
                    order,
                    self.problem.damping.is_some(),
                ));
                self.lengths.push(length);
                self.lengths.len() - 1
            });
        if order > 0 {
            self.contacts.push(Contact {
                step: mesh.steps.len(),
                start,
                length,
            });
        }
        mesh.steps.push(Step {
            element,
            leap: None,
            sample: false,
            acting: Acting::default(),
            enters: false,
            first_node: mesh.nodes,
            taps: 0..0,
        });
        mesh.nodes += order;
    }

    /// Gives each node its stiffness and the place of its delayed displacement.
    fn connect(&mut self, damping: Option<&Coupling>, lifts: &[Lift]) {
        let (coupling, speed) = (self.coupling, self.coupling.speed);
        self.mesh.taps.reserve(self.mesh.nodes);
        self.mesh.times.reserve(self.mesh.nodes);
        if !self.problem.is_aligned() {
            let most = self.mesh.elements.iter().map(|element| element.order).max();
            (self.mesh.weights).reserve(self.mesh.nodes * most.unwrap_or(0));
        }
        for index in 0..self.contacts.len() {
            let Contact {
                step,
                start,
                length,
            } = self.contacts[index];
            let first_tap = self.mesh.taps.len();
            let rule = self.rule(step);
            for (node, place) in rule.nodes.iter().enumerate() {
                let time = start + length * place;
                let duration = if length > 0.0 { length } else { 1.0 };
                self.mesh.times.push((time, duration * rule.weights[node]));
                if let Some(damping) = damping {
                    let each = |tooth| damping.stiffness(tooth, time * speed, [0.0; 2]);
                    self.mesh.damping.push(damping.teeth.iter().map(each).sum());
                }
                for (which, tooth) in coupling.teeth.iter().enumerate() {
                    let stiffness = if self.problem.impact && index % coupling.teeth.len() == which
                    {
                        coupling.impulse(tooth)
                    } else if !self.problem.impact && coupling.cuts(tooth, time * speed) {
                        coupling.stiffness(
                            tooth,
                            time * speed,
                            [*place, 1.0 - place].map(|share| share * length * speed),
                        )
                    } else {
                        continue;
                    };
                    let (source, weights) = if self.problem.is_aligned() {
                        (self.mesh.steps[step].first_node + node, 0..0)
                    } else {
                        self.locate(time - tooth.delay / speed)
                    };
                    self.mesh.taps.push(Tap {
                        node,
                        surface: (which, 0),
                        stiffness,
                        source,
                        weights,
                    });
                }
            }
            self.lift(index, first_tap, lifts);
            self.mesh.steps[step].taps = first_tap..self.mesh.taps.len();
        }
        let oldest = self
            .mesh
            .taps
            .iter()
            .map(|tap| tap.source)
            .min()
            .unwrap_or(0)
            .min(self.mesh.nodes);
        self.mesh
            .taps
            .iter_mut()
            .for_each(|tap| tap.source -= oldest);
        self.mesh.history = self.mesh.nodes - oldest;
    }

    /// Corrects the taps of a contact, which start at `first_tap`, by the `lifts` within it.
    ///
    /// Where the contact changes, the stiffness has a jump or a corner that no element ends at. Each
    /// lift is shared among the nodes as an impulse would be, which keeps the rule accurate.
    fn lift(&mut self, contact: usize, first_tap: usize, lifts: &[Lift]) {
        let Contact {
            step,
            start,
            length,
        } = self.contacts[contact];
        let (coupling, rule) = (self.coupling, self.rule(step));
        let (span, middle) = (
            length * coupling.speed,
            (start + length / 2.0) * coupling.speed,
        );
        let from = middle % coupling.pattern - span / 2.0;
        let [first, end] =
            [from, from + span].map(|angle| lifts.partition_point(|lift| lift.spindle < angle));
        let together =
            |a: &Lift, b: &Lift| (a.spindle, a.tooth, a.surface) == (b.spindle, b.tooth, b.surface);
        for run in lifts[first..end].chunk_by(together) {
            let Lift {
                spindle,
                tooth,
                surface,
                ..
            } = run[0];
            let impulse: Stiffness = run.iter().map(|it| coupling.pack(it.push, it.feel)).sum();
            for (node, share) in rule.interpolation((spindle - from) / span).enumerate() {
                let stiffness = impulse * (share / (rule.weights[node] * span));
                let Some(back) = surface else {
                    let node = self.mesh.steps[step].first_node + node;
                    self.mesh.damping[node] += stiffness / coupling.speed;
                    continue;
                };
                let surface = (tooth, back);
                let mut taps = self.mesh.taps[first_tap..].iter_mut();
                if let Some(tap) = taps.find(|it| it.node == node && it.surface == surface) {
                    tap.stiffness += stiffness;
                    continue;
                }
                let earlier = coupling
                    .teeth
                    .iter()
                    .rev()
                    .cycle()
                    .skip(coupling.teeth.len() - 1 - tooth);
                let delay: f64 = earlier.take(back + 1).map(|it| it.delay).sum();
                let (source, weights) =
                    self.locate(start + length * rule.nodes[node] - delay / coupling.speed);
                self.mesh.taps.push(Tap {
                    node,
                    surface,
                    stiffness,
                    source,
                    weights,
                });
            }
        }
    }

    /// A vibration that lasts must regain in the cut what it loses between teeth. It is taken to
    /// do so evenly.
    fn expect_swell(&mut self) {
        let mut swell = Vec::with_capacity(self.mesh.nodes);
        let cutting: f64 = self.contacts.iter().map(|contact| contact.length).sum();
        if cutting > 0.0 {
            let (decay, stretch) = (self.problem.decay.max(0.0), self.problem.period() / cutting);
            let mut before = 0.0;
            for contact in &self.contacts {
                swell.extend(self.rule(contact.step).nodes.iter().map(|place| {
                    let within = contact.length * place;
                    decay * ((before + within) * stretch - (contact.start + within))
                }));
                before += contact.length;
            }
        }
        swell.resize(self.mesh.nodes, 0.0);
        swell.drain(..self.mesh.nodes - self.mesh.history);
        self.mesh.swell = swell;
    }

    fn rule(&self, step: usize) -> &'static Rule {
        Rule::of(self.mesh.elements[self.mesh.steps[step].element].order)
    }

    /// The nodes around `time`, counted from the start of the period before, and their weights.
    fn locate(&mut self, time: f64) -> (usize, Range<usize>) {
        // An impact has no length, and rounding must not put a time just before it.
        let margin = if self.problem.impact {
            4.0 * self.sliver
        } else {
            0.0
        };
        let (time, base) = if time + margin < 0.0 {
            (time + self.problem.period(), 0)
        } else {
            (time, self.mesh.nodes)
        };
        let after = self
            .contacts
            .partition_point(|contact| contact.start <= time + margin);
        let outside =
            |contact: &&Contact| (contact.start - time).max(time - contact.start - contact.length);
        let near = &self.contacts[after.saturating_sub(1)..(after + 1).min(self.contacts.len())];
        let contact = near
            .iter()
            .min_by(|a, b| outside(a).total_cmp(&outside(b)))
            .unwrap_or(&near[0]);
        let place = if contact.length > 0.0 {
            ((time - contact.start) / contact.length).clamp(0.0, 1.0)
        } else {
            0.5
        };
        let first = self.mesh.weights.len();
        let rule = self.rule(contact.step);
        self.mesh.weights.extend(rule.interpolation(place));
        (
            base + self.mesh.steps[contact.step].first_node,
            first..self.mesh.weights.len(),
        )
    }
}
