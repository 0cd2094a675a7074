//! The frames of a bring-up as a pcapng file, with a report of the devices in its comment.

use std::fmt::{Display, Write as _};
use std::fs::File;
use std::io::Write as _;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use controller::clock::HostTime;
use controller::ethercat::{Examined, Link, Tapped, describe_state};

use crate::error::{Error, Result};

/// Frames beyond this many bytes are counted and left out.
const LARGEST: usize = 64 << 20;
/// The kinds of block, and of option.
const SECTION: u32 = 0x0A0D_0D0A;
const INTERFACE: u32 = 1;
const PACKET: u32 = 6;
const COMMENT: u16 = 1;
const TIME_RESOLUTION: u16 = 9;

/// A capture being made. Nothing is written until [`Self::finish`], so it does not slow the bus.
pub(super) struct Capture {
    path: PathBuf,
    file: File,
    packets: Vec<u8>,
    left_out: usize,
    /// The time of day at the first frame less the link's time then, in ns.
    epoch: Option<u64>,
    report: String,
}

impl Capture {
    /// Creates the file, so that a wrong path is found before the bus is touched.
    pub fn create(path: &Path) -> Result<Self> {
        // Only a capture is replaced: a slip of the shell must not cost a set-up or a recording.
        let mut magic = [0; 4];
        let old = (path.is_file())
            .then(|| File::open(path).and_then(|mut it| std::io::Read::read(&mut it, &mut magic)));
        if matches!(old, Some(Ok(1..))) && magic != SECTION.to_le_bytes() {
            let problem = "exists and is not a capture; give --capture another name";
            return Err(Error::file(path, problem));
        }
        Ok(Self {
            path: path.into(),
            file: File::create(path).map_err(|error| Error::file(path, error))?,
            packets: Vec::new(),
            left_out: 0,
            epoch: None,
            report: format!("hil-bench {}\n", env!("CARGO_PKG_VERSION")),
        })
    }

    fn record(&mut self, time: HostTime, frame: &[u8]) {
        if self.packets.len() > LARGEST {
            self.left_out += 1;
            return;
        }
        let epoch = self.epoch.get_or_insert_with(|| {
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            (now.as_nanos() as u64).wrapping_sub(time)
        });
        let (time, length) = (time.wrapping_add(*epoch), frame.len() as u32);
        let header = [0, (time >> 32) as u32, time as u32, length, length].map(u32::to_le_bytes);
        block(&mut self.packets, PACKET, &[header.as_flattened(), frame]);
    }

    /// Adds a line to the report.
    pub fn note(&mut self, line: impl Display) {
        let _ = writeln!(self.report, "{line}");
    }

    /// Reports who each device is, and how it took the request for PRE-OP.
    fn note_devices(&mut self, devices: &[Examined]) {
        for (position, device) in devices.iter().enumerate() {
            let (found, it) = (&device.found, &device.found.identity);
            self.note(format_args!(
                "device {position} ({}): vendor {:#x}, product {:#010x}, revision {:#010x}, serial {}",
                it.name, it.vendor, it.product, it.revision, it.serial
            ));
            self.note(format_args!(
                "  {} (AL status {:#06x}, code {:#06x}); {} distributed clock",
                describe_state(device.status, device.code),
                device.status,
                device.code,
                if found.has_clock { "a" } else { "no" }
            ));
            if let Some(kind) = found.device_type {
                self.note(format_args!("  device type {kind}"));
            }
            for code in &device.emergencies {
                self.note(format_args!("  emergency code {code:#06x}"));
            }
            if let Some(problem) = &found.problem {
                self.note(format_args!("  problem: {problem}"));
            }
        }
    }

    /// Writes the file.
    pub fn finish(mut self) -> Result<()> {
        if self.left_out > 0 {
            let count = self.left_out;
            self.note(format_args!("the last {count} frames are left out"));
        }
        let comment = &self.report[..self.report.floor_char_boundary(u16::MAX.into())];
        // The byte order, version 1.0, and a length that is not given.
        let section = [0x1A2B_3C4D, 1, u32::MAX, u32::MAX].map(u32::to_le_bytes);
        // Ethernet, with frames of any length.
        let interface = [1_u32, 0].map(u32::to_le_bytes);
        let mut head = Vec::new();
        for (kind, fields, options) in [
            (
                SECTION,
                section.as_flattened(),
                only_option(COMMENT, comment.as_bytes()),
            ),
            (
                INTERFACE,
                interface.as_flattened(),
                only_option(TIME_RESOLUTION, &[9]),
            ),
        ] {
            block(&mut head, kind, &[fields, &options]);
        }
        (self.file.write_all(&head))
            .and_then(|()| self.file.write_all(&self.packets))
            .map_err(|error| Error::file(&self.path, error))?;
        tracing::info!("the bring-up and its report are in {}", self.path.display());
        Ok(())
    }
}

/// Takes frames into `capture`, if there is one.
pub(super) fn recorder(mut capture: Option<&mut Capture>) -> impl FnMut(HostTime, &[u8]) {
    move |time, frame| capture.iter_mut().for_each(|it| it.record(time, frame))
}

/// Examines the devices on `link`, and reports them in `capture` if there is one.
pub(super) fn examine(
    link: &mut dyn Link,
    mut capture: Option<&mut Capture>,
) -> Result<Vec<Examined>> {
    let found = {
        let record = &mut recorder(capture.as_deref_mut());
        controller::ethercat::examine(&mut Tapped::new(link, record)).map_err(Error::Bus)?
    };
    if let Some(capture) = capture {
        capture.note_devices(&found);
    }
    Ok(found)
}

/// A list of one option, with the mark that ends it.
fn only_option(kind: u16, value: &[u8]) -> Vec<u8> {
    let header = [kind, value.len() as u16].map(u16::to_le_bytes);
    let mut bytes = [header.as_flattened(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4) + 4, 0);
    bytes
}

fn block(out: &mut Vec<u8>, kind: u32, parts: &[&[u8]]) {
    let content: usize = parts.iter().map(|part| part.len()).sum();
    let length = (content.next_multiple_of(4) as u32 + 12).to_le_bytes();
    out.extend([kind.to_le_bytes(), length].as_flattened());
    parts.iter().for_each(|part| out.extend(*part));
    out.resize(out.len().next_multiple_of(4), 0);
    out.extend(length);
}
