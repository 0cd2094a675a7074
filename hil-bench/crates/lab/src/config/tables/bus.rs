//! The `[bus]` table as it is written.

use std::collections::BTreeMap;

use controller::ethercat::Signal;
use controller::io::{FEED_DRIVE, SUPPORT_DRIVE};
use schemars::JsonSchema;
use serde::Deserialize;
use sim_core::Axis::{X, Y, Z};
use units::{Force, Length, Value};

/// The devices on the bus, and the channel of each signal. Without this table the bus is an
/// EK1100, an EL3702 and an EL4732, with more devices if the set-up needs them.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BusTable {
    /// The devices, in their order on the bus. They are counted from 0. Default: the standard
    /// devices, with every signal that is not given here on its standard channel.
    pub device: Option<Vec<DeviceTable>>,
    /// Whether a signal that is needed and left out takes the first channel that fits, with a
    /// scale derived from its limit. A real interface refuses such a guess.
    #[serde(default)]
    pub rehearsal: bool,
    /// The displacement sensor along x.
    pub position_x: Option<Binding>,
    /// The displacement sensor along y.
    pub position_y: Option<Binding>,
    /// The displacement sensor along z.
    pub position_z: Option<Binding>,
    /// The force amplifier along x.
    pub force_x: Option<Binding>,
    /// The force amplifier along y.
    pub force_y: Option<Binding>,
    /// The force amplifier along z.
    pub force_z: Option<Binding>,
    /// The current of the coil that pulls towards +x.
    pub current_x_positive: Option<Binding>,
    /// The current of the coil that pulls towards −x.
    pub current_x_negative: Option<Binding>,
    /// The current of the coil that pulls towards +y.
    pub current_y_positive: Option<Binding>,
    /// The current of the coil that pulls towards −y.
    pub current_y_negative: Option<Binding>,
    /// The current of the coil that pulls towards +z.
    pub current_z_positive: Option<Binding>,
    /// The current of the coil that pulls towards −z.
    pub current_z_negative: Option<Binding>,
    /// The support's force sensor.
    pub force_sensor: Option<Binding>,
    /// The spindle's once-per-turn pulse.
    pub spindle_pulse: Option<Binding>,
    /// The spindle encoder's counter.
    pub spindle_encoder: Option<Binding>,
    /// The counter of the machine's feed scale, for robot.feed_resolution.
    pub feed_encoder: Option<Binding>,
    /// The emergency-stop circuit: high while it is closed.
    pub emergency_stop: Option<Binding>,
    /// The amplifier's enable line: high while the rig is armed.
    pub enable: Option<Binding>,
    /// The permission for the machine to feed a real cut: high while it may.
    pub cutting: Option<Binding>,
    /// The robot's drive that presses on the workpiece.
    pub support_drive: Option<DriveBinding>,
    /// The robot's drive that follows the tool.
    pub feed_drive: Option<DriveBinding>,
    /// How the virtual rig is really wired, by signal, where that differs from the keys above.
    /// The controller does not see it.
    #[serde(default, rename = "virtual")]
    pub true_wiring: BTreeMap<String, TrueWiring>,
}

impl BusTable {
    /// Each signal that takes one channel, with its key and its binding.
    pub(crate) fn bindings(&mut self) -> [(Signal, &'static str, &mut Option<Binding>); 19] {
        [
            (Signal::Position(X), "position_x", &mut self.position_x),
            (Signal::Position(Y), "position_y", &mut self.position_y),
            (Signal::Position(Z), "position_z", &mut self.position_z),
            (Signal::Force(X), "force_x", &mut self.force_x),
            (Signal::Force(Y), "force_y", &mut self.force_y),
            (Signal::Force(Z), "force_z", &mut self.force_z),
            (
                Signal::Current(X, 0),
                "current_x_positive",
                &mut self.current_x_positive,
            ),
            (
                Signal::Current(X, 1),
                "current_x_negative",
                &mut self.current_x_negative,
            ),
            (
                Signal::Current(Y, 0),
                "current_y_positive",
                &mut self.current_y_positive,
            ),
            (
                Signal::Current(Y, 1),
                "current_y_negative",
                &mut self.current_y_negative,
            ),
            (
                Signal::Current(Z, 0),
                "current_z_positive",
                &mut self.current_z_positive,
            ),
            (
                Signal::Current(Z, 1),
                "current_z_negative",
                &mut self.current_z_negative,
            ),
            (Signal::ForceSensor, "force_sensor", &mut self.force_sensor),
            (Signal::Pulse, "spindle_pulse", &mut self.spindle_pulse),
            (
                Signal::Encoder,
                "spindle_encoder",
                &mut self.spindle_encoder,
            ),
            (Signal::Encoder, "feed_encoder", &mut self.feed_encoder),
            (
                Signal::EmergencyStop,
                "emergency_stop",
                &mut self.emergency_stop,
            ),
            (Signal::Enable, "enable", &mut self.enable),
            (Signal::Cutting, "cutting", &mut self.cutting),
        ]
    }

    /// Each drive, with its place in the loop's commands, its key and its binding.
    pub(crate) fn drives(&mut self) -> [(usize, &'static str, &mut Option<DriveBinding>); 2] {
        [
            (SUPPORT_DRIVE, "support_drive", &mut self.support_drive),
            (FEED_DRIVE, "feed_drive", &mut self.feed_drive),
        ]
    }
}

/// One device.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DeviceTable {
    /// A built-in profile (EK1100, EL3702, EL4732, EL3104, EL3632, EL4134, EL5101, EL1008, EL2008, ATI-FT,
    /// ATI-Axia, CiA402), or a file: the vendor's ESI (.xml), a profile (.toml) or an EEPROM image
    /// (.bin).
    pub profile: String,
    /// Which device of an ESI file, such as "EL3102".
    pub model: Option<String>,
    /// Which revision of it. Default: the one that is on the bus, or else the newest.
    pub revision: Option<u32>,
    /// The vendor's id that the device must have. Default: the profile's.
    pub vendor: Option<u32>,
    /// The product code that the device must have. Default: the profile's.
    pub product: Option<u32>,
    /// False to run it without the distributed clock. Default true.
    pub clock: Option<bool>,
    /// SDO writes at start-up, after those of the profile.
    #[serde(default)]
    pub startup: Vec<StartupTable>,
}

/// An SDO write.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StartupTable {
    /// Index and subindex, such as [0x8000, 0x06].
    pub object: (u16, u8),
    /// The object's width, from 1 to 4.
    pub bytes: u8,
    /// The value.
    pub value: i64,
}

/// A signal's channel and calibration.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Binding {
    /// The device's place on the bus, from 0.
    pub device: usize,
    /// The channel, from 1 as on the terminal.
    pub channel: Option<usize>,
    /// Instead of a channel: any mapped object, such as [0x6000, 0x11].
    pub object: Option<(u16, u8)>,
    /// The signal per volt, such as "12.5 um/V", or per count, such as "4 nm".
    pub scale: Option<Value>,
    /// The voltage at which the signal is zero, or the signal at 0 V. Default 0.
    pub offset: Option<Value>,
    /// 1, or -1 if the device counts against the axis. Default 1.
    pub sign: Option<i8>,
    /// The largest magnitude that the sensor reads or the amplifier takes. Default: the channel's.
    pub range: Option<Value>,
}

/// A CiA 402 drive and its calibration.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DriveBinding {
    /// The device's place on the bus, from 0.
    pub device: Option<usize>,
    /// The drive's ESI file, or another profile. Without `device`, the drive is the device with
    /// this profile, or else a further one at the end of the bus.
    pub profile: Option<String>,
    /// Which device of that ESI file. Default: the one that is on the bus, or else the first drive.
    pub model: Option<String>,
    /// Which of the device's axes, from 1. Default: the first that is free.
    pub axis: Option<usize>,
    /// The travel for one count of its position. A real interface needs it.
    pub resolution: Option<Length>,
    /// The force at its rated torque. A real interface needs it.
    pub rated_force: Option<Force>,
    /// 1, or -1 if the drive counts against the axis. Default 1.
    pub sign: Option<i8>,
}

/// How one signal or drive of the virtual rig is really wired. What is left out is as in `[bus]`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TrueWiring {
    /// False for a wire that is broken. Default true.
    pub connected: Option<bool>,
    /// The device that it is really on.
    pub device: Option<usize>,
    /// The channel that it is really on.
    pub channel: Option<usize>,
    /// Its true scale.
    pub scale: Option<Value>,
    /// Its true offset.
    pub offset: Option<Value>,
    /// Its true sign.
    pub sign: Option<i8>,
    /// A drive's true travel for one count.
    pub resolution: Option<Length>,
    /// A drive's true force at its rated torque.
    pub rated_force: Option<Force>,
}
