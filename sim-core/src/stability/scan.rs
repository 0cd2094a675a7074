//! The search along the depth for every change of stability.
//!
//! An unstable region can be a closed island, which bisection would step over. So the depth rises
//! in modest steps, and wherever three neighbours suggest that the modulus touches 1 between
//! them, the search looks closer.

use super::{Multiplier, Refusal};

/// Each depth over the one before.
const GROWTH: f64 = 1.25;
/// The most that it is in a bold search, up to this many times the first depth.
const BOLD_GROWTH: f64 = 1.6;
const BOLD_RANGE: f64 = 12.0;
/// Neighbours closer than this, relative to their depth, are not separated further.
const FINEST: f64 = 1e-3;
/// Where the modulus has jumps, three neighbours within this factor are close enough.
const ROUGHEST: f64 = 1.15;
/// Past this modulus, the search for a return to stability ends.
const HOPELESS: f64 = 2.0;

/// What is known at one depth.
#[derive(Debug, Clone, Copy)]
pub(super) struct Probe {
    pub multiplier: Multiplier,
    /// The product of 1 + μ over all multipliers. It is smooth in the depth and zero at a flip,
    /// so it warns of a narrow flip island while the modulus shows nothing.
    pub flip_margin: Option<f64>,
    /// Whether the modulus may be an artefact of rounding. Such a modulus errs on the high side,
    /// so it can still show that a cut is stable.
    pub blurred: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Sample {
    pub depth: f64,
    pub probe: Probe,
    /// The modulus less the threshold: positive where the cut is unstable.
    pub excess: f64,
}

impl Sample {
    fn is_unstable(&self) -> bool {
        self.excess > 0.0
    }
}

/// A change of stability.
#[derive(Debug, Clone, Copy)]
pub(super) struct Crossing {
    pub depth: f64,
    /// A depth just on the unstable side, and the multiplier there.
    pub unstable_depth: f64,
    pub multiplier: Multiplier,
    /// The derivative of the modulus by the depth.
    pub slope: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Scan {
    /// Without a cut; stable.
    pub idle: Multiplier,
    /// The first depth to try, and the last.
    pub start: f64,
    pub end: f64,
    /// The modulus above which a cut is unstable: 1, but for rounding.
    pub threshold: f64,
    /// The relative width to which a crossing is narrowed.
    pub precision: f64,
    /// Whether to go on past the first crossing.
    pub all: bool,
    /// If so, it ends at an unstable depth of this many times that. With a finite reach the modulus
    /// is taken to have jumps, which are not worth a closer look.
    pub reach: f64,
    /// Whether to take longer steps where the cut is far from a change of stability.
    pub bold: bool,
}

type Evaluate<'a> = &'a mut dyn FnMut(f64) -> Result<Probe, Refusal>;

impl Scan {
    /// The crossings in ascending order, and the samples that were kept on the way.
    pub fn run(&self, evaluate: Evaluate<'_>) -> Result<(Vec<Crossing>, Vec<Sample>), Refusal> {
        let idle = Probe {
            multiplier: self.idle,
            flip_margin: None,
            blurred: false,
        };
        let mut samples = Vec::with_capacity(48);
        samples.push(Sample {
            depth: 0.0,
            probe: idle,
            excess: self.idle.modulus - self.threshold,
        });
        let mut crossings: Vec<Crossing> = Vec::new();
        // Everything up to this sample has been examined.
        let mut cursor = 0;
        loop {
            let low = samples[cursor];
            let Some(&high) = samples.get(cursor + 1) else {
                let far = crossings
                    .first()
                    .is_some_and(|it| low.depth > self.reach * it.depth);
                let hopeless = far || low.probe.multiplier.modulus > HOPELESS;
                let enough = low.is_unstable() && (!self.all || hopeless);
                if enough || low.depth >= self.end {
                    return Ok((crossings, samples));
                }
                samples.push(
                    self.sample(
                        (low.depth * self.growth(&low))
                            .max(self.start)
                            .min(self.end),
                        evaluate,
                    )?,
                );
                continue;
            };
            if low.is_unstable() != high.is_unstable() {
                if !crossings
                    .iter()
                    .any(|crossing| (low.depth..=high.depth).contains(&crossing.depth))
                {
                    let (crossing, [below, above]) = self.narrow(low, high, evaluate)?;
                    crossings.insert(
                        crossings.partition_point(|it| it.depth < crossing.depth),
                        crossing,
                    );
                    // An island can hide just under the crossing, so that stretch gets a sample.
                    let under = (below.depth - low.depth > 0.04 * below.depth)
                        .then(|| self.sample((low.depth + below.depth) / 2.0, evaluate));
                    let found = under.transpose()?.into_iter().chain([below, above]);
                    samples.splice(
                        cursor + 1..cursor + 1,
                        found.filter(|it| it.depth > low.depth && it.depth < high.depth),
                    );
                    continue;
                }
                if !self.all {
                    return Ok((crossings, samples));
                }
            } else if let Some(depth) = cursor
                .checked_sub(1)
                .filter(|before| {
                    self.reach.is_infinite() || high.depth > ROUGHEST * samples[*before].depth
                })
                .and_then(|before| suspect([samples[before], low, high]))
            {
                let place = samples.partition_point(|sample| sample.depth < depth);
                samples.insert(place, self.sample(depth, evaluate)?);
                cursor = place - 1;
                continue;
            }
            cursor += 1;
        }
    }

    /// The crossing between two `depths`, if they lie on opposite sides of one.
    pub fn between(
        &self,
        depths: [f64; 2],
        evaluate: Evaluate<'_>,
    ) -> Result<Option<Crossing>, Refusal> {
        let (low, high) = (
            self.sample(depths[0], evaluate)?,
            self.sample(depths[1], evaluate)?,
        );
        if low.is_unstable() == high.is_unstable() {
            return Ok(None);
        }
        Ok(Some(self.narrow(low, high, evaluate)?.0))
    }

    /// The next depth over that of `last`. Two multipliers must part further to reach 1 the smaller
    /// they are, so an island is then wider. Deeper down, islands can follow each other closely.
    fn growth(&self, last: &Sample) -> f64 {
        let bolder = match last.is_unstable() {
            // A return to stability is as far off as the modulus is high.
            true => 1.0 + 0.8 * last.excess,
            false if last.depth < BOLD_RANGE * self.start => 1.0 - 1.3 * last.excess,
            false => GROWTH,
        };
        bolder.clamp(GROWTH, if self.bold { BOLD_GROWTH } else { GROWTH })
    }

    fn sample(&self, depth: f64, evaluate: Evaluate<'_>) -> Result<Sample, Refusal> {
        let probe = evaluate(depth)?;
        let excess = probe.multiplier.modulus - self.threshold;
        if probe.blurred && excess > 0.0 {
            return Err(Refusal::Unresolved { depth });
        }
        Ok(Sample {
            depth,
            probe,
            excess,
        })
    }

    /// Closes in on a crossing by the secant rule, with bisection where that stalls.
    fn narrow(
        &self,
        mut low: Sample,
        mut high: Sample,
        evaluate: Evaluate<'_>,
    ) -> Result<(Crossing, [Sample; 2]), Refusal> {
        let (mut older, mut newer) = if low.excess.abs() > high.excess.abs() {
            (low, high)
        } else {
            (high, low)
        };
        let secant = |a: &Sample, b: &Sample| (b.excess - a.excess) / (b.depth - a.depth);
        let mut moves = [f64::INFINITY; 2];
        while high.depth - low.depth > self.precision * high.depth && high.depth > 1e-9 * self.start
        {
            let mut depth = newer.depth - newer.excess / secant(&older, &newer);
            if !(low.depth..=high.depth).contains(&depth)
                || (depth - newer.depth).abs() > moves[0] / 2.0
            {
                depth = (low.depth + high.depth) / 2.0;
            }
            // Stepping a little past the estimate closes the bracket from both sides.
            let margin = 0.45 * self.precision * high.depth;
            depth = depth.clamp(low.depth + margin, high.depth - margin);
            moves = [moves[1], (depth - newer.depth).abs()];
            (older, newer) = (newer, self.sample(depth, evaluate)?);
            *if newer.is_unstable() == low.is_unstable() {
                &mut low
            } else {
                &mut high
            } = newer;
        }
        let slope = secant(&low, &high);
        let unstable = if high.is_unstable() { high } else { low };
        let depth = (low.depth - low.excess / slope).clamp(low.depth, high.depth);
        Ok((
            Crossing {
                depth,
                unstable_depth: unstable.depth,
                multiplier: unstable.probe.multiplier,
                slope,
            },
            [low, high],
        ))
    }
}

/// A depth between three neighbours at which their stability may not hold.
fn suspect(samples: [Sample; 3]) -> Option<f64> {
    let depths = samples.map(|sample| sample.depth);
    if samples[0].is_unstable() != samples[1].is_unstable() || depths[0] == 0.0 {
        return None;
    }
    let by_flip = || {
        let [a, b, c] = samples.map(|sample| sample.probe.flip_margin);
        let margins = [a?, b?, c?];
        (margins[0] * margins[1] > 0.0 && margins[1] * margins[2] > 0.0)
            .then(|| dip(depths, margins.map(f64::abs)))?
    };
    dip(depths, samples.map(|sample| sample.excess.abs())).or_else(by_flip)
}

/// A place between three points where a positive `gap` may reach zero.
fn dip(depths: [f64; 3], gap: [f64; 3]) -> Option<f64> {
    let widths = [depths[1] - depths[0], depths[2] - depths[1]];
    let slopes = [(gap[1] - gap[0]) / widths[0], (gap[2] - gap[1]) / widths[1]];
    let curvature = (slopes[1] - slopes[0]) / (widths[0] + widths[1]);
    let is_new = |depth: &f64| {
        (depths[0]..depths[2]).contains(depth)
            && depths.iter().all(|it| (it - depth).abs() > FINEST * depth)
    };
    if curvature <= 0.0 {
        return None;
    }
    let slope = slopes[0] + curvature * widths[0];
    let (vertex, lowest) = (
        depths[1] - slope / (2.0 * curvature),
        gap[1] - slope * slope / (4.0 * curvature),
    );
    if lowest < 0.5 * gap[0].min(gap[1]).min(gap[2]) && is_new(&vertex) {
        return Some(vertex);
    }
    // A parabola underrates a sharp dip, so a steep-sided minimum is divided too.
    let steep = slopes[0] < 0.0
        && slopes[1] > 0.0
        && gap[1] < 2.0 * slopes[1].max(-slopes[0]) * widths[0].max(widths[1]);
    let middle = if widths[0] > widths[1] {
        depths[1] - widths[0] / 2.0
    } else {
        depths[1] + widths[1] / 2.0
    };
    Some(middle).filter(|middle| steep && is_new(middle))
}
