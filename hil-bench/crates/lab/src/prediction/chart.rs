//! The lobes as a panel: speed in rpm across, depth in m up.

use plot::{Axis, Color, Layer, Panel};
use sim_core::stability::Kind;

use super::lobes::{BoundaryPoint, Lobes};

/// Lobes, and their name in the legend.
#[derive(Debug, Clone)]
pub struct Curve<'a> {
    label: String,
    lobes: &'a Lobes,
}

impl<'a> Curve<'a> {
    /// Names `lobes`.
    pub fn new(label: impl Into<String>, lobes: &'a Lobes) -> Self {
        Self {
            label: label.into(),
            lobes,
        }
    }

    /// The edges of the unstable regions: solid for Hopf, dashed for flip, dotted for fold.
    pub fn layers(&self, color: Color, width: f64) -> Vec<Layer> {
        let lines = outline(self.lobes);
        let layer = |kind: Kind| {
            let chosen = lines.iter().filter(|line| line.0 == kind);
            let points: Vec<_> = chosen
                .flat_map(|line| line.1.iter().copied().chain([(f64::NAN, f64::NAN)]))
                .collect();
            let label = format!(
                "{}: {}",
                self.label,
                if kind == Kind::Hopf {
                    "Hopf"
                } else {
                    kind.name()
                }
            );
            let layer = (!points.is_empty())
                .then(|| Layer::line(points).color(color).width(width).label(label))?;
            Some(match kind {
                Kind::Hopf => layer,
                Kind::Flip => layer.dashed(),
                Kind::Fold => layer.dotted(),
            })
        };
        [Kind::Hopf, Kind::Flip, Kind::Fold]
            .into_iter()
            .filter_map(layer)
            .collect()
    }
}

/// The lowest positive critical depth of `curves`, and a depth that shows their best speeds, if not
/// every spike, in m.
pub fn depth_range(curves: &[Curve<'_>]) -> (f64, f64) {
    let (mut lowest, mut top) = (f64::INFINITY, 0.0_f64);
    for curve in curves {
        let mut depths: Vec<f64> = curve
            .lobes
            .boundary
            .iter()
            .filter_map(|it| it.critical_depth_m)
            .filter(|it| *it > 0.0)
            .collect();
        depths.sort_by(f64::total_cmp);
        if let (Some(first), Some(last)) = (depths.first(), depths.last()) {
            lowest = lowest.min(*first);
            let best = curve.lobes.best.iter().map(|it| 1.1 * it.depth_m);
            let best = best.filter(|it| *it < curve.lobes.max_depth_m);
            top = best.fold(top, f64::max).max(
                (1.1 * last)
                    .min(2.0 * depths[depths.len() * 4 / 5])
                    .min(curve.lobes.max_depth_m),
            );
        }
    }
    if top > 0.0 {
        (lowest, top)
    } else {
        (0.01, 0.01)
    }
}

/// The `curves` up to a depth `top` in m, shaded where the first one chatters. Without a
/// `top` the scale fits the curves, and is logarithmic if they span a great range.
pub fn lobes_panel(curves: &[Curve<'_>], top: Option<f64>) -> Panel {
    let (lowest, fitted) = depth_range(curves);
    let depth = Axis::new("Depth of cut", "mm").scaled(1e3);
    let (floor, depth) = match top {
        None if fitted > 60.0 * lowest => (lowest / 2.0, depth.log().range(lowest / 2.0, fitted)),
        _ => (0.0, depth.range(0.0, top.unwrap_or(fitted))),
    };
    let mut panel = Panel::new(Axis::new("Spindle speed", "rpm"), depth).height(420);
    if let Some(Curve { lobes, .. }) = curves.first() {
        let ceiling = top.unwrap_or(fitted);
        for run in unbroken(lobes) {
            shade_unstable(&mut panel, run, floor, ceiling);
        }
        let refused = lobes
            .refused
            .iter()
            .map(|it| it.speed_rpm)
            .collect::<Vec<_>>();
        let solved_below = |speed: &f64| {
            lobes
                .boundary
                .partition_point(|point| point.speed_rpm < *speed)
        };
        for (index, run) in refused
            .chunk_by(|a, b| solved_below(a) == solved_below(b))
            .enumerate()
        {
            let above = solved_below(&run[0]);
            let from = above
                .checked_sub(1)
                .map_or(run[0], |below| lobes.boundary[below].speed_rpm);
            let to = lobes
                .boundary
                .get(above)
                .map_or(run[run.len() - 1], |point| point.speed_rpm);
            panel.push(
                Layer::span(from, to)
                    .color(Color::Grey)
                    .label(if index == 0 { "no answer" } else { "" }),
            );
        }
    }
    for (index, curve) in curves.iter().enumerate() {
        for layer in curve.layers(Color::nth(index), if index == 0 { 2.0 } else { 1.4 }) {
            panel.push(layer);
        }
    }
    panel
}

/// Shades the unstable depths between `floor` and `ceiling` along one unbroken `run` of speeds.
fn shade_unstable(panel: &mut Panel, run: &[BoundaryPoint], floor: f64, ceiling: f64) {
    // The range that never ends, and then each island or overhang under it.
    let most = run.iter().map(|it| it.unstable.len()).max().unwrap_or(0);
    for index in [None].into_iter().chain((0..most).map(Some)) {
        let range = |point: &BoundaryPoint| match index {
            None => Some((
                point
                    .unstable
                    .last()
                    .filter(|it| it.to_m.is_none())
                    .map_or(ceiling, |it| it.from_m),
                ceiling,
            )),
            Some(index) => point
                .unstable
                .get(index)
                .and_then(|it| Some((it.from_m, it.to_m?))),
        };

        let alike = |a: &BoundaryPoint, b: &BoundaryPoint| range(a).is_some() == range(b).is_some();
        let mut start = 0_usize;
        for part in run.chunk_by(alike) {
            let beside = [start.checked_sub(1), Some(start + part.len())];
            start += part.len();
            let at = |it: &BoundaryPoint| range(it).map(|range| (it.speed_rpm, range));
            let mut points: Vec<_> = part.iter().filter_map(at).collect();
            // An overhang that has joined the lobe at the next speed reaches on to it.
            let joint = |side: usize, end: Option<&(f64, (f64, f64))>| {
                let (next, (from, to)) = (run.get(beside[side]?)?, end?.1);
                let lobe = next.unstable.last().filter(|it| it.to_m.is_none())?.from_m;
                (lobe < (from + to) / 2.0).then_some((next.speed_rpm, (lobe, lobe)))
            };
            let (left, right) = (joint(0, points.first()), joint(1, points.last()));
            points = left.into_iter().chain(points).chain(right).collect();
            let within = |depth: f64| depth.max(floor).min(ceiling);
            let clipped = |(speed, (from, to))| (speed, within(from), within(to));
            if !points.is_empty() {
                panel.push(Layer::band(points.into_iter().map(clipped)).color(Color::Orange));
            }
        }
    }
}

/// The stretches of the boundary that no refused speed interrupts.
fn unbroken(lobes: &Lobes) -> impl Iterator<Item = &[BoundaryPoint]> {
    let refused_below = |point: &BoundaryPoint| {
        lobes
            .refused
            .partition_point(|it| it.speed_rpm < point.speed_rpm)
    };
    lobes
        .boundary
        .chunk_by(move |a, b| refused_below(a) == refused_below(b))
}

type Line = (Kind, Vec<(f64, f64)>);

/// Joins the edges of the bands from speed to speed.
///
/// Between two speeds the boundary runs wherever one is stable and the other is not. So with the
/// edges of both in order of depth, it joins the first to the second, the third to the fourth,
/// and so on. A pair at one speed is the tip of an island or of a pocket.
fn outline(lobes: &Lobes) -> Vec<Line> {
    let mut lines: Vec<Line> = Vec::new();
    for run in unbroken(lobes) {
        // The lines that end at the speed on the left.
        let mut open: Vec<usize> = Vec::new();
        for pair in run.windows(2) {
            let mut edges = Vec::new();
            for point in pair {
                for band in &point.unstable {
                    let depths = [Some(band.from_m), band.to_m].into_iter().flatten();
                    edges.extend(depths.map(|depth| ((point.speed_rpm, depth), band.kind)));
                }
            }
            edges.sort_by(|a, b| a.0.1.total_cmp(&b.0.1));
            let mut reached = Vec::new();
            for ends in edges.chunks(2) {
                let (one, kind) = ends[0];
                let other = ends.get(1).map_or(
                    (
                        pair[0].speed_rpm + pair[1].speed_rpm - one.0,
                        lobes.max_depth_m,
                    ),
                    |it| it.0,
                );
                let (left, right) = if one.0 <= other.0 {
                    (one, other)
                } else {
                    (other, one)
                };
                let continued = open
                    .iter()
                    .copied()
                    .find(|index| lines[*index].0 == kind && lines[*index].1.last() == Some(&left));
                let index = continued.unwrap_or_else(|| {
                    lines.push((kind, vec![left]));
                    lines.len() - 1
                });
                lines[index].1.push(right);
                reached.push(index);
            }
            open = reached;
        }
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::prediction::lobes::UnstableBand;

    #[test]
    fn an_island_is_closed_and_the_lobe_above_it_is_one_line() {
        let lobe = UnstableBand {
            from_m: 5.0,
            to_m: None,
            kind: Kind::Hopf,
        };
        let island = UnstableBand {
            from_m: 1.0,
            to_m: Some(2.0),
            kind: Kind::Flip,
        };
        let point = |(speed_rpm, unstable)| BoundaryPoint {
            speed_rpm,
            unstable,
            ..BoundaryPoint::default()
        };
        let columns = [
            (1.0, vec![lobe]),
            (2.0, vec![island, lobe]),
            (3.0, vec![island, lobe]),
            (4.0, vec![lobe]),
        ];
        let lobes = Lobes {
            boundary: columns.map(point).to_vec(),
            refused: Vec::new(),
            best: Vec::new(),
            max_depth_m: 9.0,
        };
        let lines = outline(&lobes);
        let length = |kind| -> f64 {
            let pieces = lines
                .iter()
                .filter(|line| line.0 == kind)
                .flat_map(|line| line.1.windows(2));
            pieces
                .map(|piece| (piece[1].0 - piece[0].0).hypot(piece[1].1 - piece[0].1))
                .sum()
        };
        assert_eq!((length(Kind::Flip), length(Kind::Hopf)), (4.0, 3.0));
        assert_eq!(lines.iter().filter(|line| line.0 == Kind::Hopf).count(), 1);
    }
}
