//! Gauss–Legendre collocation on the unit interval.

use std::f64::consts::PI;
use std::sync::OnceLock;

/// The most nodes in an element.
pub(super) const MAX_ORDER: usize = 16;

/// The rule with a given number of nodes.
#[derive(Debug)]
pub(super) struct Rule {
    /// Ascending, and symmetric about 1/2.
    pub nodes: Vec<f64>,
    pub weights: Vec<f64>,
    /// Row i holds the weights of the integral from 0 to node i.
    pub partial: Vec<Vec<f64>>,
    barycentric: Vec<f64>,
}

impl Rule {
    /// The rule of 1 to [`MAX_ORDER`] nodes.
    pub fn of(order: usize) -> &'static Self {
        static RULES: [OnceLock<Rule>; MAX_ORDER] = [const { OnceLock::new() }; MAX_ORDER];
        RULES[order - 1].get_or_init(|| Self::new(order))
    }

    fn new(order: usize) -> Self {
        let count = order as f64;
        let root = |index: usize| {
            let mut x = -(PI * (index as f64 + 0.75) / (count + 0.5)).cos();
            let mut slope = 1.0;
            for _ in 0..8 {
                let (mut lower, mut value) = (1.0, x);
                for degree in (2..=order).map(|degree| degree as f64) {
                    (lower, value) = (
                        value,
                        ((2.0 * degree - 1.0) * x * value - (degree - 1.0) * lower) / degree,
                    );
                }
                slope = count * (x * value - lower) / (x * x - 1.0);
                x -= value / slope;
            }
            ((x + 1.0) / 2.0, 1.0 / ((1.0 - x * x) * slope * slope))
        };
        let (nodes, weights): (Vec<f64>, Vec<f64>) = (0..order).map(root).unzip();
        let spread = |node: &f64| {
            nodes
                .iter()
                .filter(|it| *it != node)
                .map(|it| node - it)
                .product::<f64>()
                .recip()
        };
        let barycentric = nodes.iter().map(spread).collect();
        let mut rule = Self {
            nodes,
            weights,
            partial: Vec::new(),
            barycentric,
        };
        let integral = |end: &f64| {
            let mut row = vec![0.0; order];
            for (node, weight) in rule.nodes.iter().zip(&rule.weights) {
                for (sum, value) in row.iter_mut().zip(rule.interpolation(end * node)) {
                    *sum += end * weight * value;
                }
            }
            row
        };
        rule.partial = rule.nodes.iter().map(integral).collect();
        rule
    }

    /// The weight of each node in the value at `point`.
    pub fn interpolation(&self, point: f64) -> impl Iterator<Item = f64> {
        // A point on a node is moved off it by far less than rounding.
        let distance = move |node: &f64| if point == *node { 1e-100 } else { point - node };
        let product: f64 = self.nodes.iter().map(distance).product();
        self.nodes
            .iter()
            .zip(&self.barycentric)
            .map(move |(node, scale)| product * scale / distance(node))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_rule_integrates_polynomials_of_its_degree() {
        for order in 1..=MAX_ORDER {
            let rule = Rule::of(order);
            let sum = |weights: &[f64], power: usize| -> f64 {
                weights
                    .iter()
                    .zip(&rule.nodes)
                    .map(|(weight, node)| weight * node.powi(power as i32))
                    .sum()
            };
            assert!((sum(&rule.weights, 2 * order - 1) * 2.0 * order as f64 - 1.0).abs() < 1e-13);
            for (row, end) in rule.partial.iter().zip(&rule.nodes) {
                assert!(
                    (sum(row, order - 1) - end.powi(order as i32) / order as f64).abs() < 1e-14
                );
            }
        }
    }
}
