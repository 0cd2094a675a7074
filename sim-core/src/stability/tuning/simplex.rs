//! Nelder and Mead's search, which copes with the ridges of a worst case.

/// A search ends once all corners are within this share of the best height.
const LEVEL: f64 = 5e-3;

/// A place and the height there.
type Corner<const N: usize> = ([f64; N], f64);

/// The highest point found from `start`, with first `steps` along each coordinate, in at most so
/// many `trials`. The `function` is told the height below which it need not be exact, and ends the
/// search by giving `None`.
pub(super) fn climb<const N: usize>(
    mut best: Corner<N>,
    steps: [f64; N],
    mut trials: usize,
    function: &mut impl FnMut(&[f64; N], f64) -> Option<f64>,
) -> Corner<N> {
    // A simplex can flatten against a ridge, so it starts afresh while that helps.
    for sign in [1.0, -1.0, 1.0] {
        let start = best;
        search(start, steps.map(|step| sign * step), &mut |place, floor| {
            trials = trials.checked_sub(1)?;
            let corner = (place, function(&place, floor)?);
            if corner.1 > best.1 {
                best = corner;
            }
            Some(corner)
        });
        if best.1 <= (1.0 + LEVEL) * start.1 && sign < 0.0 {
            break;
        }
    }
    best
}

/// Visits places until the corners are level, or `visit` has had enough.
fn search<const N: usize>(
    start: Corner<N>,
    steps: [f64; N],
    visit: &mut impl FnMut([f64; N], f64) -> Option<Corner<N>>,
) -> Option<()> {
    let mut corners = vec![start];
    for (index, step) in steps.iter().enumerate() {
        let mut place = start.0;
        place[index] += step;
        corners.push(visit(place, 0.5 * start.1)?);
    }
    loop {
        corners.sort_by(|a, b| b.1.total_cmp(&a.1));
        let (top, worst) = (corners[0], corners[N]);
        if worst.1 >= (1.0 - LEVEL) * top.1 {
            return None;
        }
        let centre = std::array::from_fn(|index| {
            corners[..N].iter().map(|it| it.0[index]).sum::<f64>() / N as f64
        });
        let mirrored = visit(between(centre, worst.0, -1.0), worst.1)?;
        let next = if mirrored.1 > top.1 {
            let further = visit(between(centre, worst.0, -2.0), mirrored.1)?;
            if further.1 > mirrored.1 {
                further
            } else {
                mirrored
            }
        } else if mirrored.1 > corners[N - 1].1 {
            mirrored
        } else {
            let side = if mirrored.1 > worst.1 { -0.5 } else { 0.5 };
            visit(between(centre, worst.0, side), worst.1)?
        };
        if next.1 > worst.1 {
            corners[N] = next;
            continue;
        }
        for corner in &mut corners[1..] {
            *corner = visit(between(top.0, corner.0, 0.5), 0.5 * top.1)?;
        }
    }
}

fn between<const N: usize>(from: [f64; N], to: [f64; N], share: f64) -> [f64; N] {
    std::array::from_fn(|index| from[index] + share * (to[index] - from[index]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_a_ridge_to_its_top() {
        let height = |[x, y]: &[f64; 2]| 10.0 - 5.0 * (x - y).abs() - (x + y - 4.0).abs();
        let start = ([0.0, 0.5], height(&[0.0, 0.5]));
        let ([x, y], top) = climb(start, [0.4, 0.3], 200, &mut |it, _| Some(height(it)));
        assert!(
            top > 9.9 && (x - 2.0).abs() < 0.1 && (y - 2.0).abs() < 0.1,
            "{x} {y}"
        );
    }
}
