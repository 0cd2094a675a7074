//! The path that `--positions` asks for.

use sim_core::face_milling::ModeTable;

use super::group::Group;
use super::options::ModalOptions;
use super::stored::Stored;
use super::survey::{Signs, survey};
use crate::error::{Error, Result, require};

/// The `stored` modes of `groups` along the part, and where the tool starts in m. `None` if no
/// mode has a mass.
pub(super) fn path(
    groups: &[Group],
    mut stored: Stored,
    options: &ModalOptions,
    warnings: &mut Vec<String>,
) -> Result<Option<(ModeTable, f64)>> {
    let points = points(groups);
    let positions = options.positions.iter().flat_map(|range| range.si());
    let positions: Vec<f64> = positions.map(|at| (at * 1e9).round() / 1e9).collect();
    if points.len() != positions.len() {
        return Err(Error::input(format!(
            "--positions lists {}, and needs one for each of the {} points: {}; name them as in --points 1y,2y,3y",
            positions.len(),
            points.len(),
            points[..points.len().min(20)].join(", ")
        )));
    }
    let rises = positions.len() >= 2 && positions.is_sorted_by(|a, b| a < b);
    require(rises, "--positions needs two or more, in rising order")?;
    let start = options.at.as_ref().map_or(Ok(0), |at| {
        let known = points.iter().position(|point| point == at);
        known
            .ok_or_else(|| Error::input(format!("--at {at}: the points are {}", points.join(", "))))
    });
    let start = positions[start?];
    stored.modes.retain(|mode| !mode.shape.is_empty());
    if stored.modes.is_empty() {
        return Ok(None);
    }
    let measured = |point: &&String| {
        stored
            .modes
            .iter()
            .flat_map(|mode| &mode.shape)
            .any(|entry| entry.node == **point)
    };
    if let Some(point) = points.iter().find(|point| !measured(point)) {
        return Err(Error::input(format!(
            "no mode has a mass at point {point}; run `modes` on its curve alone to see why, or leave it out"
        )));
    }
    let found =
        survey(&stored, &points, positions, false, Signs::Smoothest).map_err(Error::input)?;
    warnings.extend(
        found
            .warnings
            .iter()
            .map(|warning| format!("the path: {warning}")),
    );
    Ok(Some((found.table, start)))
}

/// The points in their order along the part: by number, or else as the hammer or the sensor roved.
fn points(groups: &[Group]) -> Vec<String> {
    let links = groups
        .iter()
        .flat_map(|group| &group.measured)
        .filter_map(|curve| curve.link.as_ref());
    let distinct = |nodes: &mut dyn Iterator<Item = &String>| {
        let mut seen = std::collections::BTreeSet::new();
        nodes
            .filter(|node| seen.insert(*node))
            .cloned()
            .collect::<Vec<_>>()
    };
    let mut ends = [
        distinct(&mut links.clone().map(|link| &link.force.node)),
        distinct(&mut links.map(|link| &link.response.node)),
    ];
    ends.sort_by_key(|nodes| std::cmp::Reverse(nodes.len()));
    let mut points = distinct(&mut ends.iter().flatten());
    if points.iter().all(|point| point.parse::<u64>().is_ok()) {
        points.sort_by_key(|point| point.parse::<u64>().ok());
    }
    points
}
