//! The teeth against the surface that a periodic motion leaves.
//!
//! The surface is the deepest of all earlier cuts, so the chip is the thinnest of those against
//! each earlier tooth, and there is none where that is negative. The edges in the work are divided
//! into short *stretches*, along which each of those chips is linear, and a stretch into *pieces*
//! that each meet the surface of one earlier tooth.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::orbit::Orbit;
use crate::Vec3;
use crate::cutting::{ChipForce, Cut, EdgeForce, Lead, MAX_TEETH, Process, ProcessDamping};

/// The longest stretch of a helical edge, in rad.
const LONGEST: f64 = 0.1;
/// The two Gauss points of an interval lie this share of it from its middle.
const GAUSS: f64 = 0.288_675_134_594_812_9;

/// What an earlier tooth left for a later one.
#[derive(Debug, Clone, Copy)]
pub(super) struct Surface {
    /// How long before it passed, as an angle of the spindle.
    pub delay: f64,
    /// The feed since, and by how much the later tooth stands out further, in m.
    feed: f64,
    runout: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Tooth {
    /// The spindle angle at which it enters.
    pub offset: f64,
    /// Latest first. Only the first counts if contact cannot be lost.
    pub surfaces: Vec<Surface>,
}

/// The shortest pattern of teeth that repeats around the cutter, at one depth.
#[derive(Debug, Clone)]
pub(super) struct Edges {
    pub teeth: Vec<Tooth>,
    /// The spindle angle after which they repeat.
    pub pattern: f64,
    pub entry: f64,
    pub arc: f64,
    /// The angle by which the top of the edge trails its tip.
    pub lag: f64,
    /// The process damping, in N/m² per radian.
    pub damping: f64,
    /// The axis of an interrupted cut, whose force does not turn.
    fixed: Option<Vec3>,
    lead: Lead,
    law: ChipForce,
    /// The force per metre of depth whatever the chip.
    rubbing: EdgeForce,
    lifts: bool,
}

/// A part of one edge during a part of the time.
pub(super) struct Stretch {
    tooth: usize,
    /// At its two ends: the spindle's angle, and the sine and cosine of the edge's.
    spindle: [f64; 2],
    edge: [(f64, f64); 2],
    /// The same for the displacement since each surface was cut.
    moved: [[Vec3; 2]; MAX_TEETH],
    /// The displacement per radian of the spindle.
    rate: Vec3,
    /// Its share of the depth times the angle that the spindle turns.
    weight: f64,
}

/// A part of a stretch that cuts one surface.
#[derive(Debug, Clone, Copy)]
pub(super) struct Piece {
    pub tooth: usize,
    /// Which of the tooth's surfaces.
    pub surface: usize,
    /// The spindle's angle at its middle.
    pub spindle: f64,
    /// The direction in which a displacement thickens its chip.
    pub feel: Vec3,
    /// Per metre of depth and times the spindle's angle: the force, and its derivatives by the chip
    /// and by the chip's growth per radian.
    pub force: Vec3,
    pub slope: Vec3,
    pub drag: Vec3,
}

impl Edges {
    pub fn new(cut: &Cut, depth: f64, damping: Option<ProcessDamping>) -> Self {
        let count = cut.pattern();
        let normal = |normal: f64| EdgeForce {
            normal,
            ..EdgeForce::default()
        };
        let mut edges = Self {
            teeth: Vec::with_capacity(count),
            pattern: 0.0,
            entry: 0.0,
            arc: 0.0,
            lag: 0.0,
            damping: damping.map_or(0.0, |damping| damping.per_radian()),
            fixed: None,
            lead: Lead::new(FRAC_PI_2),
            law: ChipForce::Linear(EdgeForce::default()),
            rubbing: EdgeForce::default(),
            lifts: can_lift(cut),
        };
        let mut feed = 0.0;
        match &cut.process {
            Process::Interrupted(it) => {
                edges.arc = it.contact_ratio * cut.pitch(0);
                edges.fixed = Some(it.direction.unit());
                edges.law = ChipForce::Linear(normal(it.coefficient));
                edges.rubbing = normal(it.steady_force / depth);
            }
            Process::Milling(it) => {
                let (entry, exit) = it.engagement();
                (edges.entry, edges.arc) = (entry, exit - entry);
                edges.lag = it.helix_lag() * depth;
                edges.lead = Lead::new(it.lead_angle);
                edges.law = it.chip_force(depth, cut.speed);
                edges.rubbing = it.rubbing(edges.lead, 0.0);
                feed = it.feed_per_tooth * cut.teeth as f64 / TAU;
            }
        }
        for tooth in 0..count {
            let mut delay = 0.0;
            let surface = |back: usize| {
                let earlier = (tooth + cut.teeth - back) % cut.teeth;
                delay += cut.pitch(earlier);
                Surface {
                    delay,
                    feed: feed * delay,
                    runout: cut.runout(tooth) - cut.runout(earlier),
                }
            };
            // A surface from further back is that of a pattern later, less some feed.
            let remembered = if edges.lifts { count } else { 1 };
            edges.teeth.push(Tooth {
                offset: edges.pattern,
                surfaces: (1..=remembered).map(surface).collect(),
            });
            edges.pattern += cut.pitch(tooth);
        }
        edges
    }

    /// The direction in which a displacement thickens the chip at the `edge`'s sine and cosine.
    #[inline]
    pub fn feel(&self, edge: (f64, f64)) -> Vec3 {
        match self.fixed {
            Some(axis) => axis * -1.0,
            None => self.lead.chip_direction(edge),
        }
    }

    #[inline]
    fn resolve(&self, force: EdgeForce, edge: (f64, f64)) -> Vec3 {
        match self.fixed {
            Some(axis) => axis * force.normal,
            None => self.lead.resolve(force, edge),
        }
    }

    /// Whether an edge enters in so small a part of a span of this `width` that it is taken as
    /// straight, at its mean angle.
    pub fn is_straight(&self, width: f64) -> bool {
        self.lag <= width / 4.0
    }

    /// Visits what is in the work during each of the `spans` of the spindle's angle, which are
    /// given by their start and all have this `width`. Without an `orbit`, nothing moves.
    pub fn each_stretch(
        &self,
        orbit: Option<&Orbit>,
        (spans, width): (impl Iterator<Item = f64>, f64),
        mut visit: impl FnMut(usize, &Stretch),
    ) {
        let straight = self.is_straight(width);
        let (shift, lag) = if straight {
            (self.lag / 2.0, 0.0)
        } else {
            (0.0, self.lag)
        };
        // A helical edge is taken at pairs of Gauss points, which must resolve its entry.
        let pairs = if straight { 1.0 } else { (width / lag).ceil() };
        let instants = (0..pairs as usize).flat_map(|pair| {
            [0.5 - GAUSS, 0.5 + GAUSS].map(|it| (pair as f64 + it) * width / pairs)
        });
        let mut stretch = Stretch {
            tooth: 0,
            spindle: [0.0; 2],
            edge: [(0.0, 0.0); 2],
            moved: [[Vec3::ZERO; 2]; MAX_TEETH],
            rate: Vec3::ZERO,
            weight: 0.0,
        };
        for (span, start) in spans.enumerate() {
            for (index, tooth) in self.teeth.iter().enumerate() {
                stretch.tooth = index;
                let mut tip =
                    (start + width - shift - tooth.offset).rem_euclid(self.pattern) - width;
                while tip < self.arc + lag {
                    let mut visit = |stretch: &Stretch| visit(span, stretch);
                    if straight {
                        let along = [tip.max(0.0), (tip + width).min(self.arc)];
                        self.in_time(&mut stretch, orbit, along.map(|it| start + it - tip), along);
                        if stretch.weight > 0.0 {
                            visit(&stretch);
                        }
                    } else {
                        for late in instants.clone() {
                            self.look_back(&mut stretch, orbit, [start + late; 2]);
                            let along = [(tip + late - lag).max(0.0), (tip + late).min(self.arc)];
                            let weight = width / (2.0 * pairs * lag);
                            self.along_edge(&mut stretch, along, weight, &mut visit);
                        }
                    }
                    tip += self.pattern;
                }
            }
        }
    }

    /// Makes `stretch` a straight edge between two `spindle` angles, at which it is `along` the arc.
    fn in_time(
        &self,
        stretch: &mut Stretch,
        orbit: Option<&Orbit>,
        spindle: [f64; 2],
        along: [f64; 2],
    ) {
        stretch.weight = spindle[1] - spindle[0];
        if self.fixed.is_none() {
            stretch.edge = along.map(|it| (self.entry + it).sin_cos());
        }
        let points = [0.5 - GAUSS, 0.5 + GAUSS].map(|it| spindle[0] + it * stretch.weight);
        self.look_back(stretch, orbit, points);
        stretch.spindle = spindle;
        // The line through the Gauss points has the right mean.
        for [early, late] in &mut stretch.moved[..self.teeth[0].surfaces.len()] {
            let beyond = (*late - *early) * (0.25 / GAUSS - 0.5);
            (*early, *late) = (*early - beyond, *late + beyond);
        }
    }

    fn look_back(&self, stretch: &mut Stretch, orbit: Option<&Orbit>, spindle: [f64; 2]) {
        stretch.spindle = spindle;
        let Some(orbit) = orbit else { return };
        let at = |delay: f64| match orbit.at(spindle[0] - delay) {
            first if spindle[0] == spindle[1] => [first; 2],
            first => [first, orbit.at(spindle[1] - delay)],
        };
        let now = at(0.0);
        for (moved, surface) in stretch
            .moved
            .iter_mut()
            .zip(&self.teeth[stretch.tooth].surfaces)
        {
            // A whole pattern ago it was just as now.
            if surface.delay < self.pattern * (1.0 - 1e-9) {
                let then = at(surface.delay);
                *moved = [now[0] - then[0], now[1] - then[1]];
            }
        }
        if self.damping > 0.0 {
            stretch.rate = orbit.rate((spindle[0] + spindle[1]) / 2.0);
        }
    }

    /// Visits the stretches of a helical edge between two angles `along` the arc.
    fn along_edge(
        &self,
        stretch: &mut Stretch,
        [from, to]: [f64; 2],
        weight: f64,
        visit: &mut impl FnMut(&Stretch),
    ) {
        let count = ((to - from) / LONGEST).ceil();
        let step = (to - from) / count;
        let (sin, cos) = step.sin_cos();
        stretch.weight = weight * step;
        stretch.edge[1] = (self.entry + from).sin_cos();
        for _ in 0..count as usize {
            let last = stretch.edge[1];
            stretch.edge = [
                last,
                (last.0 * cos + last.1 * sin, last.1 * cos - last.0 * sin),
            ];
            visit(stretch);
        }
    }

    /// Visits the pieces of `stretch` that cut. Returns whether it is all one piece, against the
    /// surface of the tooth before.
    #[inline]
    pub fn each_piece(&self, stretch: &Stretch, mut visit: impl FnMut(Piece)) -> bool {
        let surfaces = &self.teeth[stretch.tooth].surfaces;
        let feel = [self.feel(stretch.edge[0]), self.feel(stretch.edge[1])];
        let chips = |which: usize| {
            let (Surface { feed, runout, .. }, moved) = (surfaces[which], &stretch.moved[which]);
            let at = |end: usize| feel[end].dot(moved[end]) + feed * stretch.edge[end].0 + runout;
            [at(0), at(1)]
        };
        let mut current = (0, chips(0));
        if !self.lifts {
            visit(self.piece(stretch, 0, [0.0, 1.0], current.1, false));
            return true;
        }
        let mut crossed = false;
        for which in 1..surfaces.len() {
            let other = chips(which);
            crossed |= other[1] < current.1[1];
            if other[0] < current.1[0] {
                (current, crossed) = ((which, other), true);
            }
        }
        let mut from = 0.0;
        loop {
            let (which, [start, end]) = current;
            let (mut to, mut next) = (1.0, None);
            for (other, chips) in (0..surfaces.len())
                .filter(|_| crossed)
                .map(|it| (it, chips(it)))
            {
                let meeting = (chips[0] - start) / ((chips[0] - start) + (end - chips[1]));
                if chips[1] < end && meeting < to {
                    (to, next) = (meeting.max(from), Some((other, chips)));
                }
            }
            let at = |share: f64| start + (end - start) * share;
            let (mut part, mut thickness) = ([from, to], [at(from), at(to)]);
            let lifting = (0..2).find(|end| thickness[*end] < -1e-15);
            if thickness[0].max(thickness[1]) > 0.0 && to > from {
                if let Some(lifted) = lifting {
                    (part[lifted], thickness[lifted]) = (start / (start - end), 0.0);
                }
                visit(self.piece(stretch, which, part, thickness, lifting.is_some()));
            }
            match next {
                Some(next) => (current, from) = (next, to),
                None => return !crossed && lifting.is_none(),
            }
        }
    }

    /// The piece that `stretch` is taken for if every tooth cuts its nominal chip.
    pub fn nominal_piece(&self, stretch: &Stretch) -> Piece {
        let feed = self.teeth[stretch.tooth].surfaces[0].feed;
        self.piece(
            stretch,
            0,
            [0.0, 1.0],
            stretch.edge.map(|it| feed * it.0),
            false,
        )
    }

    /// Whether the slope of the chip law depends on the chip.
    pub fn is_curved(&self) -> bool {
        !matches!(self.law, ChipForce::Linear(_))
    }

    /// The `part` of `stretch` whose ends have the `chips`. At one of them the tooth may be `lifting`.
    #[inline]
    fn piece(
        &self,
        stretch: &Stretch,
        surface: usize,
        part: [f64; 2],
        chips: [f64; 2],
        lifting: bool,
    ) -> Piece {
        let (middle, weight) = (
            (part[0] + part[1]) / 2.0,
            (part[1] - part[0]) * stretch.weight,
        );
        let between = |first: f64, last: f64| first + (last - first) * middle;
        let [first, last] = stretch.edge;
        let (sin, cos) = (between(first.0, last.0), between(first.1, last.1));
        // Back from the chord to the circle.
        let scale = 1.5 - 0.5 * (sin * sin + cos * cos);
        let edge = (sin * scale, cos * scale);
        let feel = self.feel(edge);
        let drag = EdgeForce {
            normal: self.damping,
            ..EdgeForce::default()
        };
        let rubbing = self.rubbing + drag * feel.dot(stretch.rate);
        let (thin, thick) = (chips[0].min(chips[1]), chips[0].max(chips[1]));
        let mut slope = match self.law {
            ChipForce::Linear(coefficients) => coefficients,
            // The mean slope is finite, even where the chip vanishes.
            law => {
                let thick = thick.max(thin + 1e-6 * thin.abs() + 1e-15);
                (law.at(thick) + law.at(thin) * -1.0) * (thick - thin).recip()
            }
        };
        if lifting {
            // A displacement moves the place where the rubbing stops.
            slope = slope + rubbing * thick.recip();
        }
        let force = self.law.at((thin + thick) / 2.0) + rubbing;
        Piece {
            tooth: stretch.tooth,
            surface,
            spindle: between(stretch.spindle[0], stretch.spindle[1]),
            feel,
            force: self.resolve(force, edge) * weight,
            slope: self.resolve(slope, edge) * weight,
            drag: self.resolve(drag, edge) * weight,
        }
    }
}

/// Whether the steady motion of `cut` can lift a tooth.
pub(in crate::stability) fn can_lift(cut: &Cut) -> bool {
    matches!(&cut.process, Process::Milling(it) if it.loss_of_contact) && cut.pattern() > 1
}
