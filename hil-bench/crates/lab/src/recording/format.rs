//! The topics of a recording, its header, and the encoding of its tables.

use controller::{Coefficients, Correction, Settings};
use serde::{Deserialize, Serialize};

use super::columns::{self, CYCLES, Channel, SAMPLES};
use crate::config::Setup;
use crate::session::RigOptions;

/// The version of the format.
pub(super) const VERSION: u32 = 1;

/// A batch is written in this order, so its samples complete it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Topic {
    Header,
    Commands,
    Events,
    States,
    Cycles,
    Samples,
    Summary,
}

/// Put before a topic's name, this marks the pre-flight check before the run.
pub(super) const PREFLIGHT: &str = "/preflight";

impl Topic {
    /// Those that the pre-flight check has too.
    pub const OF_PREFLIGHT: [Self; 4] = [Self::Commands, Self::States, Self::Cycles, Self::Samples];

    pub const ALL: [Self; 7] = [
        Self::Header,
        Self::Commands,
        Self::Events,
        Self::States,
        Self::Cycles,
        Self::Samples,
        Self::Summary,
    ];

    pub fn name(self) -> &'static str {
        [
            "/header",
            "/commands",
            "/events",
            "/states",
            "/cycles",
            "/samples",
            "/summary",
        ][self as usize]
    }
}

/// What a recording says of itself.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Header {
    /// The version of the format.
    pub version: u32,
    /// The program that wrote it, with its version.
    pub program: String,
    /// The set-up's name.
    pub name: String,
    /// The rig in words.
    pub rig: String,
    /// Whether the rig is known to have been simulated.
    pub simulated: bool,
    /// The devices along the bus.
    pub devices: Vec<String>,
    /// For the last moments of a longer session: how far into it they start. Their cycles and
    /// samples count from there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub excerpt_from_s: Option<f64>,
    /// The length of a cycle.
    pub period_s: f64,
    /// The samples in a cycle.
    pub samples_per_cycle: usize,
    /// The signals of each sample.
    pub channels: Vec<Channel>,
    /// The signals of each cycle.
    pub cycle_channels: Vec<Channel>,
    /// The set-up as TOML, with every override in it.
    pub setup: String,
    /// Where the set-up was read from, for the files that it names.
    pub setup_path: String,
    /// The coefficients at the start. Left as JSON, so that the samples open whatever becomes of
    /// that type.
    pub coefficients: serde_json::Value,
    /// The name of each [`Correction`] that the step of its writer had.
    #[serde(default)]
    pub corrections: Vec<String>,
}

impl Header {
    /// The header for a run of `setup` that starts with `coefficients`.
    pub fn new(
        setup: &Setup,
        coefficients: &Coefficients,
        rig: &RigOptions,
        devices: &[String],
    ) -> Self {
        let settings: &Settings = coefficients.settings();
        let document = setup.document();
        Self {
            version: VERSION,
            program: concat!("hil-bench ", env!("CARGO_PKG_VERSION")).into(),
            name: document.name(),
            rig: rig.describe(),
            simulated: rig.is_simulated(),
            devices: devices.to_vec(),
            excerpt_from_s: None,
            period_s: settings.timing.period,
            samples_per_cycle: settings.timing.samples,
            channels: columns::used(&SAMPLES, settings)
                .iter()
                .map(|it| it.channel())
                .collect(),
            cycle_channels: columns::used(&CYCLES, settings)
                .iter()
                .map(|it| it.channel())
                .collect(),
            setup: document.to_toml(),
            setup_path: document.path("setup.toml").display().to_string(),
            coefficients: serde_json::json!(coefficients),
            corrections: Correction::ALL.iter().map(|it| it.name().into()).collect(),
        }
    }

    /// The time between samples, in s.
    pub fn sample_period(&self) -> f64 {
        self.period_s / self.samples_per_cycle as f64
    }
}

/// Something that happened, in words.
#[derive(Serialize, Deserialize)]
pub(super) struct Event {
    pub cycle: u64,
    pub text: String,
}

/// Little-endian CDR.
const ENCAPSULATION: [u8; 4] = [0, 1, 0, 0];
/// The bytes of a table up to and including the length of its first column.
pub(super) const TABLE_HEAD: usize = 16;

/// The ROS 2 message definition of a table.
pub(super) fn table_schema(first: &str, channels: &[Channel]) -> String {
    let fields = channels
        .iter()
        .map(|channel| format!("float64[] {}  # {}\n", channel.name, channel.unit));
    format!("uint64 {first}\n{}", fields.collect::<String>())
}

/// Starts a table whose first row has the number `first`.
pub(super) fn begin_table(bytes: &mut Vec<u8>, first: u64) {
    bytes.clear();
    bytes.extend(ENCAPSULATION);
    bytes.extend(first.to_le_bytes());
}

/// Adds a column that is not empty.
pub(super) fn push_column(bytes: &mut Vec<u8>, length: usize, values: impl Iterator<Item = f64>) {
    // The length has four bytes of padding after it, which align the values.
    bytes.extend((length as u64).to_le_bytes());
    values.for_each(|value| bytes.extend_from_slice(&value.to_le_bytes()));
}

/// The number of a table's first row, and how many rows it has.
pub(super) fn table_head(bytes: &[u8]) -> Option<(u64, usize)> {
    let (first, rest) = bytes.strip_prefix(&ENCAPSULATION)?.split_first_chunk()?;
    Some((
        u64::from_le_bytes(*first),
        u32::from_le_bytes(*rest.first_chunk()?) as usize,
    ))
}

/// The size of a whole table.
pub(super) fn table_size(rows: usize, columns: usize) -> usize {
    12 + columns * 8 * (rows + 1)
}

/// A table's `count` columns, or `None` if it is not of that shape.
pub(super) fn table_columns(bytes: &[u8], count: usize) -> Option<Vec<Vec<f64>>> {
    let (_, rows) = table_head(bytes)?;
    let column = |bytes: &[u8]| {
        bytes[8..]
            .as_chunks()
            .0
            .iter()
            .map(|it| f64::from_le_bytes(*it))
            .collect()
    };
    (bytes.len() == table_size(rows, count))
        .then(|| bytes[12..].chunks(8 * (rows + 1)).map(column).collect())
}
