//! The mean cutting force over one step, from the path of the tool.

use core::f64::consts::{FRAC_PI_2, TAU};

use serde::{Deserialize, Serialize};

use super::milling::{ChipForce, Lead};
use super::{Cut, EdgeForce, Interrupted, MAX_TEETH, Milling, Process, ProcessDamping};
use crate::Vec3;

/// How many earlier teeth can have left the surface, or a whole turn's worth if that is more.
pub const SURFACE_MEMORY: usize = 8;

/// The widest arc of a helical edge that one element stands for, in rad. Elements come in pairs,
/// at the Gauss points of their common arc.
const ELEMENT_ARC: f64 = 0.08;

/// The two Gauss points of an interval lie this share of it from its middle.
pub(super) const GAUSS: f64 = 0.288_675_134_594_812_9;

/// Where the tool is, relative to the start of a step.
pub(super) trait Path {
    /// The displacement `offset` steps after the start, or `None` if that is too long ago.
    fn at(&self, offset: f64) -> Option<Vec3>;

    /// The displacement per step there.
    fn rate(&self, offset: f64) -> Vec3;
}

/// What the spindle and the feed do during one step.
pub(super) struct Pass {
    /// The spindle angle at the start, from 0 to 2π. At 0 the first tooth enters.
    pub angle: f64,
    /// The angle turned in the step.
    pub turn: f64,
    /// The depth of cut, once the tool has sunk in.
    pub depth: f64,
    /// The share of the force that acts while the tool sinks in.
    pub share: f64,
    pub chip_force: ChipForce,
    /// Edge and flank force per metre of depth.
    pub rubbing: EdgeForce,
}

/// A [`Cut`], compiled.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Cutter {
    cut: Cut,
    /// The angle by which each tooth trails the first.
    offsets: [f64; MAX_TEETH],
    entry: f64,
    /// The angle from entry to exit.
    arc: f64,
    helix_lag: f64,
    pub(super) lead: Lead,
    memory: usize,
    /// The process damping, in N/m² per radian of the spindle.
    #[serde(default)]
    damping: f64,
    /// Whether a stiff cut is followed to third order within a step.
    #[serde(default)]
    pub(super) third_order: bool,
}

/// The part of one tooth's edge that is in the work during one step.
struct Contact {
    tooth: usize,
    /// Angles from the entry.
    from: f64,
    to: f64,
    /// The tip's angle from the entry at the start of the step.
    tip: f64,
}

impl Cutter {
    /// Compiles `cut`.
    pub fn new(cut: &Cut) -> Self {
        let mut offsets = [0.0; MAX_TEETH];
        for tooth in 1..cut.teeth {
            offsets[tooth] = offsets[tooth - 1] + cut.pitch(tooth - 1);
        }
        let ((entry, exit), helix_lag, lead_angle, lifts) = match &cut.process {
            Process::Interrupted(it) => {
                let exit = it.contact_ratio * cut.pitch(0);
                ((0.0, exit), 0.0, FRAC_PI_2, it.loss_of_contact)
            }
            Process::Milling(it) => (
                it.engagement(),
                it.helix_lag(),
                it.lead_angle,
                it.loss_of_contact,
            ),
        };
        Self {
            cut: *cut,
            offsets,
            entry,
            arc: exit - entry,
            helix_lag,
            lead: Lead::new(lead_angle),
            damping: 0.0,
            third_order: false,
            memory: if lifts {
                SURFACE_MEMORY.max(cut.teeth)
            } else {
                1
            },
        }
    }

    /// With process `damping`, or without any.
    #[must_use]
    pub fn with_process_damping(self, damping: Option<ProcessDamping>) -> Self {
        Self {
            damping: damping.map_or(0.0, |damping| damping.per_radian()),
            ..self
        }
    }

    /// Follows a stiff cut to third order within each step. It is for steps that are long against
    /// the fastest mode, as the samples of an emulated cut are.
    #[must_use]
    pub fn to_third_order(self) -> Self {
        Self {
            third_order: true,
            ..self
        }
    }

    pub(super) fn is_damped(&self) -> bool {
        self.damping > 0.0
    }

    /// The cut that this was compiled from.
    pub fn cut(&self) -> &Cut {
        &self.cut
    }

    /// Whether a cutter that was read from a file has its angles and its memory within bounds.
    pub fn is_consistent(&self) -> bool {
        let within_turn = |angle: &f64| angle.abs() <= 1.001 * TAU;
        self.offsets
            .iter()
            .chain([&self.entry, &self.arc])
            .all(within_turn)
            && self.helix_lag.abs() * self.cut.depth <= 32.0 * TAU
            && (1..=SURFACE_MEMORY.max(self.cut.teeth)).contains(&self.memory)
    }

    /// Whether any edge is in the work during `pass`.
    #[inline]
    pub(super) fn touches(&self, pass: &Pass) -> bool {
        let mut touches = false;
        self.each_contact(pass, |_| touches = true);
        touches
    }

    /// The mean force over the step in N, and its moment about the step's middle in N × steps.
    /// The displacement is taken `skew` of each contact's length after that contact's middle.
    pub(super) fn load(&self, pass: &Pass, path: &impl Path, skew: f64) -> (Vec3, Vec3) {
        let (mut mean, mut moment) = (Vec3::ZERO, Vec3::ZERO);
        self.each_contact(pass, |contact| {
            // A helical edge is in the work all through the step; a straight one may be for a part.
            let (from, to) = if self.helix_lag * pass.depth > pass.turn {
                (0.0, 1.0)
            } else {
                contact.span(pass)
            };
            let instant = (from + to) / 2.0 + skew * (to - from);
            let force = match &self.cut.process {
                Process::Interrupted(cut) => self.interrupted(cut, pass, &contact, instant, path),
                Process::Milling(cut) => self.milling(cut, pass, &contact, instant, path),
            } * pass.share;
            mean += force;
            moment += force * (instant - 0.5);
        });
        (mean, moment)
    }

    #[inline]
    fn each_contact(&self, pass: &Pass, mut visit: impl FnMut(Contact)) {
        // Rounding leaves slivers where a tooth enters exactly on a step.
        let sliver = 1e-9 * pass.turn;
        let lag = self.helix_lag * pass.depth;
        for (tooth, offset) in self.offsets[..self.cut.teeth].iter().enumerate() {
            let mut tip = pass.angle - offset;
            if tip + pass.turn > TAU {
                tip -= TAU;
            } else if tip + pass.turn <= 0.0 {
                tip += TAU;
            }
            // A long helix wraps around the cutter and meets the work more than once.
            while tip - lag < self.arc {
                let (from, to) = ((tip - lag).max(0.0), (tip + pass.turn).min(self.arc));
                if to - from > sliver {
                    visit(Contact {
                        tooth,
                        from,
                        to,
                        tip,
                    });
                }
                tip += TAU;
            }
        }
    }

    fn interrupted(
        &self,
        cut: &Interrupted,
        pass: &Pass,
        contact: &Contact,
        instant: f64,
        path: &impl Path,
    ) -> Vec3 {
        let stiffness = pass.depth * cut.coefficient;
        let mut force = f64::INFINITY;
        self.each_earlier_tooth(pass, contact, instant, path, |earlier| {
            force = force
                .min(earlier.teeth * cut.steady_force - stiffness * earlier.moved[cut.direction]);
        });
        if self.is_damped() && (force > 0.0 || !cut.loss_of_contact) {
            force -= pass.depth * self.damping * path.rate(instant)[cut.direction] / pass.turn;
        }
        if cut.loss_of_contact {
            force = force.max(0.0);
        }
        cut.direction.unit() * (force * (contact.to - contact.from) / pass.turn)
    }

    fn milling(
        &self,
        cut: &Milling,
        pass: &Pass,
        contact: &Contact,
        instant: f64,
        path: &impl Path,
    ) -> Vec3 {
        let lag = self.helix_lag * pass.depth;

        let runout = |tooth: usize| cut.runout.get(tooth).copied().unwrap_or(0.0);
        let mut surfaces = [(Vec3::ZERO, 0.0); MAX_TEETH];
        let mut count = 0;
        self.each_earlier_tooth(pass, contact, instant, path, |earlier| {
            let feed = Vec3([earlier.teeth * cut.feed_per_tooth, 0.0, 0.0]);
            surfaces[count] = (
                earlier.moved + feed,
                runout(contact.tooth) - runout(earlier.tooth),
            );
            count += 1;
        });

        let drag = (self.is_damped()).then(|| path.rate(instant) * (self.damping / pass.turn));
        let arc = contact.to - contact.from;
        let single = arc < ELEMENT_ARC / 4.0;
        let elements = if single {
            1
        } else {
            2 * ((arc / (2.0 * ELEMENT_ARC)) as usize + 1)
        };
        let width = arc / elements as f64;
        let first = if single { 0.5 } else { 1.0 - 2.0 * GAUSS };
        let mut direction = libm::sincos(self.entry + contact.from + first * width);
        // From one pair to the next, and within a pair.
        let rotations = [2.0 - 4.0 * GAUSS, 4.0 * GAUSS].map(|gap| {
            if single {
                (0.0, 1.0)
            } else {
                libm::sincos(gap * width)
            }
        });
        let swept = |angle: f64| swept_share(angle - (contact.tip - lag), lag, pass.turn);
        let mut below = swept(contact.from);
        let mut force = Vec3::ZERO;
        for element in 1..=elements {
            let above = swept(contact.from + width * element as f64);
            let outward = self.lead.chip_direction(direction);
            let chip = surfaces[..count]
                .iter()
                .fold(f64::INFINITY, |thinnest, (advance, runout)| {
                    thinnest.min(outward.dot(*advance) + runout)
                });
            if chip > 0.0 || !cut.loss_of_contact {
                let mut per_depth = pass.chip_force.at(chip) + pass.rubbing;
                if let Some(drag) = drag {
                    per_depth.normal += outward.dot(drag);
                }
                force += self.lead.resolve(per_depth, direction) * (above - below);
            }
            below = above;
            let rotation = rotations[element % 2];
            direction = (
                direction.0 * rotation.1 + direction.1 * rotation.0,
                direction.1 * rotation.1 - direction.0 * rotation.0,
            );
        }
        force * pass.depth
    }

    /// Visits the teeth that passed this angle before, latest first. The surface is the deepest
    /// of their cuts, so the chip is the thinnest of theirs.
    #[inline]
    fn each_earlier_tooth(
        &self,
        pass: &Pass,
        contact: &Contact,
        instant: f64,
        path: &impl Path,
        mut visit: impl FnMut(EarlierTooth),
    ) {
        let teeth = self.cut.teeth;
        let now = path.at(instant).unwrap_or(Vec3::ZERO);
        let (mut tooth, mut angle) = (contact.tooth, 0.0);
        for back in 0..self.memory {
            tooth = tooth.checked_sub(1).unwrap_or(teeth - 1);
            angle += self.cut.pitch(tooth);
            let then = match path.at(instant - angle / pass.turn) {
                Some(then) => then,
                None if back == 0 => now,
                None => return,
            };
            visit(EarlierTooth {
                tooth,
                teeth: angle * teeth as f64 * (1.0 / TAU),
                moved: now - then,
            });
        }
    }
}

struct EarlierTooth {
    tooth: usize,
    /// How long ago it passed, in mean tooth periods.
    teeth: f64,
    /// The vibration since.
    moved: Vec3,
}

impl Contact {
    /// When the tip's contact starts and ends, in steps from the start of the step.
    fn span(&self, pass: &Pass) -> (f64, f64) {
        let time = |angle: f64| ((angle - self.tip) / pass.turn).clamp(0.0, 1.0);
        (time(self.from), time(self.to))
    }
}

/// The share of an edge's height times the step that lies within `angle` of its hindmost point,
/// for an edge that spans `lag` and turns by `turn`: the integral of a trapezoid.
#[inline]
fn swept_share(angle: f64, lag: f64, turn: f64) -> f64 {
    let (short, long) = (lag.min(turn), lag.max(turn));
    let angle = angle.clamp(0.0, short + long);
    if angle < short {
        angle * angle / (2.0 * short * long)
    } else if angle <= long {
        (angle - short / 2.0) / long
    } else {
        let rest = short + long - angle;
        1.0 - rest * rest / (2.0 * short * long)
    }
}
