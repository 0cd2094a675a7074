//! A workpiece whose modes depend on where the tool, the support and the sensor are.

use crate::face_milling::ModeTable;
use crate::structure::{MAX_MODES, Mode, Places, Structure};

/// Modes along a path, modes that are the same everywhere, and where the support and the sensor
/// stand. Asking for the structure never allocates.
#[derive(Debug, Clone, PartialEq)]
pub struct Part {
    path: Option<ModeTable>,
    /// Each with its shape at the support and at the sensor, over that at the cut.
    fixed: Vec<(Mode, [f64; 2])>,
    /// The positions in m of the support and of the sensor, where they do not follow the tool.
    standing: [Option<f64>; 2],
}

impl Part {
    /// The modes of `path`, then the `fixed` ones, each with its shape at the support and at the
    /// sensor over that at the cut. `None` if there are none, or more than [`MAX_MODES`].
    pub fn new(path: Option<ModeTable>, fixed: Vec<(Mode, [f64; 2])>) -> Option<Self> {
        let count = path.as_ref().map_or(0, |path| path.modes().len()) + fixed.len();
        (1..=MAX_MODES).contains(&count).then_some(Self {
            path,
            fixed,
            standing: [None; 2],
        })
    }

    /// With the `support` and the `sensor` each at a position in m, or else following the tool.
    #[must_use]
    pub fn standing_at(self, [support, sensor]: [Option<f64>; 2]) -> Self {
        Self {
            standing: [support, sensor],
            ..self
        }
    }

    /// The positions in m of the support and of the sensor, where they do not follow the tool.
    pub fn standing(&self) -> [Option<f64>; 2] {
        self.standing
    }

    /// The modes along the path, if there is one.
    pub fn path(&self) -> Option<&ModeTable> {
        self.path.as_ref()
    }

    /// The last position of the path, in m.
    pub fn end(&self) -> Option<f64> {
        self.path()?.positions().last().copied()
    }

    /// Whether the support and the sensor are always at the cut.
    pub fn is_one_point(&self) -> bool {
        self.standing == [None; 2] && self.fixed.iter().all(|(_, ratios)| *ratios == [1.0; 2])
    }

    /// The structure at the cut with the `tool` at this position in m, and its places unless they
    /// are one.
    pub fn at(&self, tool: f64) -> (Structure, Option<Places>) {
        let (structure, places) = self.followed_at(tool, tool);
        (structure, (!self.is_one_point()).then_some(places))
    }

    /// The same when what should follow the tool is really at `carried`, in m.
    pub fn followed_at(&self, tool: f64, carried: f64) -> (Structure, Places) {
        let [support, sensor] = self.standing.map(|standing| standing.unwrap_or(carried));
        let along = |position: f64| {
            self.path
                .iter()
                .flat_map(move |path| path.modes_at(tool, position))
        };
        let shapes = along(tool).zip(along(support)).zip(along(sensor));
        let shapes =
            shapes.map(|((cut, support), sensor)| [cut.shape, support.shape, sensor.shape]);
        let fixed = self.fixed.iter();
        let modes = along(tool).chain(fixed.clone().map(|(mode, _)| *mode));
        let fixed = fixed.map(|(mode, [support, sensor])| {
            [1.0, *support, *sensor].map(|ratio| mode.shape * ratio)
        });
        (
            Structure {
                modes: modes.collect(),
            },
            shapes.chain(fixed).collect(),
        )
    }
}
