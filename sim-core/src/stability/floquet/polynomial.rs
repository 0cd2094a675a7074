//! The smallest root of a real polynomial, whose coefficients are in ascending order.

use crate::linalg::Complex;

/// The root of least magnitude, or `None` if the search fails. `guess` only saves time: whatever
/// is found, the Schur–Cohn test has shown that no root lies closer to zero.
pub(super) fn smallest_root(
    polynomial: &[f64],
    guess: Complex,
    scratch: &mut [Vec<f64>; 2],
) -> Option<Complex> {
    let [rest, table] = scratch;
    rest.clear();
    rest.extend_from_slice(polynomial);
    while rest.last() == Some(&0.0) {
        rest.pop();
    }
    let mut best: Option<Complex> = None;
    let mut start = guess;
    while rest.len() > 1 {
        let mut root = laguerre(rest, start).or_else(|| laguerre(rest, Complex::new(0.1, 0.2)))?;
        if root.im.abs() <= 1e-7 * root.re.abs() {
            root.im = 0.0;
        }
        deflate(rest, root);
        let smallest = best
            .filter(|best| best.norm_sqr() < root.norm_sqr())
            .unwrap_or(root);
        best = Some(smallest);
        if is_free_of_roots(rest, smallest.norm_sqr().sqrt() * (1.0 - 1e-9), table) {
            break;
        }
        start = Complex::default();
    }
    best
}

/// The value, the first derivative and half the second at `point`.
#[inline]
pub(super) fn evaluate(polynomial: &[f64], point: Complex) -> [Complex; 3] {
    let [mut value, mut slope, mut bend] = [Complex::default(); 3];
    for coefficient in polynomial.iter().rev() {
        bend = bend * point + slope;
        slope = slope * point + value;
        value = value * point + coefficient;
    }
    [value, slope, bend]
}

fn laguerre(polynomial: &[f64], mut point: Complex) -> Option<Complex> {
    let degree = (polynomial.len() - 1) as f64;
    for iteration in 1..=120 {
        let [value, slope, bend] = evaluate(polynomial, point);
        if value == Complex::default() {
            return Some(point);
        }
        // Scaled, so that the squares below stay in range.
        let scale = (value.l1_norm() + slope.l1_norm()).recip();
        let (value, slope, bend) = (value * scale, slope * scale, bend * scale);
        let spread = square_root(
            (slope * slope * (degree - 1.0) - value * bend * (2.0 * degree)) * (degree - 1.0),
        );
        let larger = if (slope * spread.conj()).re >= 0.0 {
            slope + spread
        } else {
            slope - spread
        };
        let step = value * degree / larger;
        if !step.norm_sqr().is_finite() {
            point = point * 0.5 + Complex::from_polar(0.3, f64::from(iteration));
            continue;
        }
        // A short step now and then breaks the rare cycle.
        point -= if iteration % 8 == 0 {
            step * (0.2 + 0.005 * f64::from(iteration))
        } else {
            step
        };
        // Convergence is cubic at a simple root, where the curvature says how much is left.
        let (moved, size) = (step.norm_sqr(), point.norm_sqr());
        let simple = moved * bend.norm_sqr() < 1e-6 * slope.norm_sqr();
        if iteration % 8 != 0 && (moved < 1e-18 * size || (simple && moved < 1e-10 * size)) {
            return Some(point);
        }
    }
    None
}

fn square_root(square: Complex) -> Complex {
    let larger = ((square.norm_sqr().sqrt() + square.re.abs()) / 2.0).sqrt();
    if larger == 0.0 {
        return Complex::default();
    }
    let smaller = square.im / (2.0 * larger);
    // Either sign will do.
    if square.re >= 0.0 {
        Complex::new(larger, smaller)
    } else {
        Complex::new(smaller, larger)
    }
}

/// Divides out `root` and its conjugate, from the constant term up, which keeps the quotient
/// accurate for everything closer to zero.
fn deflate(polynomial: &mut Vec<f64>, root: Complex) {
    let inverse = root.inv();
    let (first, second, count) = if root.im == 0.0 {
        (inverse.re, 0.0, 1)
    } else {
        (2.0 * inverse.re, -inverse.norm_sqr(), 2)
    };
    polynomial.truncate(polynomial.len().saturating_sub(count));
    let (mut last, mut before) = (0.0, 0.0);
    for coefficient in polynomial {
        *coefficient += second * before + first * last;
        (before, last) = (last, *coefficient);
    }
}

/// Whether no root lies within `radius` of zero.
fn is_free_of_roots(polynomial: &[f64], radius: f64, table: &mut Vec<f64>) -> bool {
    table.clear();
    let mut power = 1.0;
    table.extend(polynomial.iter().map(|coefficient| {
        let scaled = coefficient * power;
        power *= radius;
        scaled
    }));
    // Rouché's theorem often decides at once.
    if table.len() < 2 || table[1..].iter().map(|it| it.abs()).sum::<f64>() < table[0].abs() {
        return true;
    }
    while table
        .last()
        .is_some_and(|last| last.abs() < 1e-15 * table[0].abs())
    {
        table.pop();
    }
    for degree in (1..table.len()).rev() {
        let reflection = table[degree] / table[0];
        if reflection.abs() >= 1.0 || reflection.is_nan() {
            return false;
        }
        for low in 0..=degree / 2 {
            let (a, b) = (table[low], table[degree - low]);
            (table[low], table[degree - low]) = (a - reflection * b, b - reflection * a);
        }
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_misleading_guess_does_not_hide_the_smallest_root() {
        // (x + 0.9)(x² − x + 1)(x − 2)
        let polynomial = [-1.8, 0.7, 0.3, -2.1, 1.0];
        for guess in [
            Complex::new(0.5, 0.87),
            Complex::from(2.0),
            Complex::default(),
        ] {
            let root = smallest_root(&polynomial, guess, &mut Default::default()).unwrap();
            assert!((root + 0.9).norm() < 1e-10, "{root}");
        }
    }
}
