//! A caller's arrays, read as the columns of a table.

use std::path::Path;

use crate::{Channel, Dataset, ReadOptions, Result, axis, heading};

impl Channel {
    /// An empty channel with the name and the unit in a `heading` such as `Fx [N]`.
    pub fn headed(heading: &str) -> Self {
        heading::channel(heading, "")
    }
}

impl ReadOptions {
    /// Reads `columns` as those of a table: a time or a frequency among them becomes the axis of
    /// the others. Messages call the table `name`.
    pub fn table(&self, name: &str, mut columns: Vec<Channel>) -> Result<Dataset> {
        let mut dataset = Dataset::new(name, Vec::new());
        let Some(first) = columns.first().filter(|it| !it.values.is_empty()) else {
            return Err(dataset.error("there are no numbers"));
        };
        if let Some(odd) = columns
            .iter()
            .find(|column| column.values.len() != first.values.len())
        {
            return Err(dataset.error(format!(
                "`{}` has {} values and `{}` has {}; give arrays of one length",
                first.name,
                first.values.len(),
                odd.name,
                odd.values.len()
            )));
        }
        self.name_columns(&mut columns);
        columns.iter_mut().for_each(|column| self.name_unit(column));
        dataset.channels = axis::attach(columns, false, None, &mut dataset.warnings);
        if dataset.channels.is_empty() {
            return Err(dataset.error("there is an axis, but no array of values"));
        }
        self.adopt(Path::new(name), dataset)
    }
}
