//! The structure's response over one stretch of time to forces at its nodes.
//!
//! The free motion and the support's part are exact. Only the convolution of the cutting force
//! with the impulse response is a quadrature, at Gauss nodes, which makes the state at the end of
//! an element accurate to twice the number of nodes in order.

use super::gauss::{MAX_ORDER, Rule};
use super::panel::Panel;
use crate::Axis;
use crate::stability::flow::{Flow, Span};

/// The linear maps of an element. Nodal vectors run through the axes within each node.
#[derive(Debug, Clone)]
pub(super) struct Element {
    /// The number of nodes; zero in free flight.
    pub order: usize,
    pub span: Span,
    /// From the modal states, and from the support's two inputs, to displacements at the nodes.
    pub observe: Panel,
    pub drive: Panel,
    /// From nodal forces to nodal displacements.
    pub compliance: Panel,
    /// From nodal forces to the modal states at the end.
    pub inject: Panel,
}

impl Element {
    /// An element of `length` seconds. One of no length is an impact, and takes an impulse.
    pub fn new(flow: &Flow, axes: &[Axis], length: f64, order: usize) -> Self {
        let (modal, size) = (2 * flow.oscillators.len(), order * axes.len());
        let inputs = if flow.feedback.is_some() { 2 } else { 0 };
        let mut element = Self {
            order,
            span: flow.span(length),
            observe: Panel::zeros(size, modal),
            drive: Panel::zeros(size * inputs / 2, inputs),
            compliance: Panel::zeros(size, size),
            inject: Panel::zeros(modal, size),
        };
        if order == 0 {
            return element;
        }
        let rule = Rule::of(order);
        let duration = if length > 0.0 { length } else { 1.0 };
        let mut drifts = [[[0.0; 4]; 2]; MAX_ORDER];
        let mut rewound = [[0.0; 2]; MAX_ORDER];
        for (index, mode) in flow.oscillators.iter().enumerate() {
            let kick = duration / (mode.mass * mode.omega);
            for node in 0..order {
                drifts[node] = mode.drift(length * rule.nodes[node], flow.lag);
                // The state at the start that a kick at the node is worth.
                let [top, bottom] = drifts[node];
                let scale = kick / (top[0] * bottom[1] - top[1] * bottom[0]);
                rewound[node] = [-top[1] * scale, top[0] * scale];
            }
            let moved = || {
                axes.iter()
                    .map(|axis| mode.shape[*axis])
                    .enumerate()
                    .filter(|(_, shape)| *shape != 0.0)
            };
            for node in 0..order {
                let (seen, remaining) = (drifts[node][0], drifts[order - 1 - node]);
                for (axis, shape) in moved() {
                    let place = node * axes.len() + axis;
                    for part in 0..2 {
                        *element.observe.entry(place, 2 * index + part) = shape * seen[part];
                        *element.inject.entry(2 * index + part, place) =
                            shape * kick * rule.weights[node] * remaining[part][1];
                    }
                    for input in 0..inputs {
                        *element.drive.entry(place, input) += shape * seen[2 + input];
                    }
                    for (other_axis, other_shape) in moved() {
                        for (source, (weight, back)) in
                            rule.partial[node].iter().zip(&rewound).enumerate()
                        {
                            let response = weight * (seen[0] * back[0] + seen[1] * back[1]);
                            *element
                                .compliance
                                .entry(place, source * axes.len() + other_axis) +=
                                shape * other_shape * response;
                        }
                    }
                }
            }
        }
        element
    }
}
