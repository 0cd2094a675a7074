//! The stages of a robot's way to the workpiece and back.

use serde::{Deserialize, Serialize};

/// What the end-effector is doing. It goes through these in order; a halt or a fault sends it
/// from any of them to `Off`, by the drives' quick stop.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RobotPhase {
    /// The drives are not in operation.
    Off,
    /// The drives are being enabled, with their targets held at where they stand.
    Enabling,
    /// It moves towards the workpiece in position mode, until it feels it.
    Approaching,
    /// The force rises to the desired one, in torque mode.
    Pressing,
    /// The support law may act, and the feed axis follows the tool.
    Holding,
    /// The force falls again.
    Releasing,
    /// It moves back to where it started, in position mode. After
    /// [`Command::Move`](crate::Command::Move) it then goes along the part, and approaches again.
    Retracting,
}
