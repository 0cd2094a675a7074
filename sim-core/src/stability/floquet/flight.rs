//! Free flight across many of the support's samples, as one matrix.

use super::mesh::{Mesh, Step};
use super::panel::{Panel, lanes};
use crate::stability::flow::Flow;

/// About how many times a mesh is marched through.
const MARCHES: usize = 20;

impl Mesh {
    /// Replaces each long run of steps without a cut by one step with a leap, in a period of so
    /// many `teeth`.
    pub(super) fn merge_flights(&mut self, flow: &Flow, teeth: usize) {
        let size = flow.working_states();
        // A leap's matrix takes a flight for each state, and serves the flights of one tooth in three.
        if size > MARCHES * teeth.div_ceil(3) {
            return;
        }
        let is_free = |step: &Step| self.elements[step.element].order == 0 && !step.enters;
        let (mut inputs, mut product) = (vec![0.0; flow.input_count()], lanes(size));
        let mut fly = |state: &mut [f64], steps: &[Step]| {
            for step in steps {
                if step.sample {
                    flow.sample(state);
                }
                flow.inputs(state, step.acting, &mut inputs);
                self.elements[step.element].span.advance(state, &inputs);
            }
        };
        // Only the first and the last step of a flight are cut short by a tooth. Those between are
        // the support's own, and so the same in all flights that start alike and have as many.
        let mut middles: Vec<(_, Panel)> = Vec::new();
        let (mut steps, mut leaps) = (Vec::new(), Vec::new());
        for run in self.steps.chunk_by(|a, b| is_free(a) && is_free(b)) {
            if run.len() * flow.work() <= size * size || run.len() < 3 {
                steps.extend_from_slice(run);
                continue;
            }
            let (last, key) = (run.len() - 1, (run.len(), run[1].sample, run[1].acting));
            let known = middles
                .iter()
                .position(|middle| middle.0 == key)
                .unwrap_or_else(|| {
                    middles.push((key, matrix(size, |state| fly(state, &run[1..last]))));
                    middles.len() - 1
                });
            steps.push(Step {
                leap: Some(leaps.len()),
                ..run[0].clone()
            });
            leaps.push(matrix(size, |state| {
                fly(state, &run[..1]);
                middles[known].1.product(state, &mut product);
                state.copy_from_slice(&product.as_flattened()[..size]);
                fly(state, &run[last..]);
            }));
        }
        (self.steps, self.leaps) = (steps, leaps);
    }
}

/// The matrix of a linear `map` of states of this `size`.
fn matrix(size: usize, mut map: impl FnMut(&mut [f64])) -> Panel {
    let (mut matrix, mut state) = (Panel::zeros(size, size), vec![0.0; size]);
    for column in 0..size {
        state.fill(0.0);
        state[column] = 1.0;
        map(&mut state);
        for (row, value) in state.iter().enumerate() {
            // Subnormal numbers are very slow, and hold nothing here.
            *matrix.entry(row, column) = if value.is_subnormal() { 0.0 } else { *value };
        }
    }
    matrix
}
