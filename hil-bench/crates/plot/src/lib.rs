//! Charts as SVG.
//!
//! A [`Figure`] is a stack of [`Panel`]s; a panel has two [`Axis`] values and draws its [`Layer`]s
//! in order. Positions are always in the data's own units, and the axis scales them for display.
//!
//! The Rust items of this crate are internal to hil-bench, and may change in any release.
//!
//! `plotters` writes the SVG. The layout is ours because it puts a legend inside the plotting area,
//! over the data, and has no colour bar.

mod axis;
mod canvas;
mod draw;
mod layer;
mod layout;
mod path;
mod style;

pub use axis::Axis;
pub use layer::Layer;
pub use style::{Color, Marker};

/// A titled stack of panels.
#[derive(Debug, Clone)]
pub struct Figure {
    title: String,
    notes: Vec<String>,
    panels: Vec<Panel>,
}

impl Figure {
    /// A figure with no panels yet.
    pub fn new(title: impl Into<String>) -> Self {
        Self {
            title: title.into(),
            notes: Vec::new(),
            panels: Vec::new(),
        }
    }

    /// Adds a paragraph under the title.
    #[must_use]
    pub fn note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }

    /// Adds a panel below the others.
    #[must_use]
    pub fn panel(mut self, panel: Panel) -> Self {
        self.panels.push(panel);
        self
    }
}

/// One pair of axes and what is drawn on them. The legend stands above, clear of the data.
#[derive(Debug, Clone)]
pub struct Panel {
    title: String,
    x: Axis,
    y: Axis,
    height: Option<f64>,
    equal_scales: bool,
    layers: Vec<Layer>,
}

impl Panel {
    /// An empty panel.
    pub fn new(x: Axis, y: Axis) -> Self {
        Self {
            title: String::new(),
            x,
            y,
            height: None,
            equal_scales: false,
            layers: Vec::new(),
        }
    }

    /// Gives the panel a heading.
    #[must_use]
    pub fn title(mut self, title: impl Into<String>) -> Self {
        self.title = title.into();
        self
    }

    /// Sets the height of the plotting area in pixels. It is about 800 wide.
    #[must_use]
    pub fn height(mut self, pixels: u32) -> Self {
        self.height = Some(f64::from(pixels.clamp(40, 4000)));
        self
    }

    /// Widens one linear axis so that circles are round.
    #[must_use]
    pub fn equal_scales(mut self) -> Self {
        self.equal_scales = true;
        self
    }

    /// Adds a layer on top of the others.
    #[must_use]
    pub fn with(mut self, layer: Layer) -> Self {
        self.push(layer);
        self
    }

    /// As [`with`](Self::with), for use in a loop.
    pub fn push(&mut self, mut layer: Layer) {
        if layer.color.is_none() {
            let earlier = self.layers.iter().filter(|layer| layer.is_series()).count();
            layer.color = Some(if layer.is_series() {
                Color::nth(earlier)
            } else {
                Color::Grey
            });
        }
        self.layers.push(layer);
    }
}

#[cfg(test)]
mod tests;
