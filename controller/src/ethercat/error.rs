//! Why a bus did not come up, in words.

use ethercrab::{AlStatusCode, EtherCrabWireRead};

use super::register::{ERROR, INIT, OP, PRE_OP, SAFE_OP, STATE};

/// Why a bus did not come up. No output has been driven.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BusError {
    /// The network interface cannot be used.
    #[error("interface {name}: {problem}")]
    Interface {
        /// Its name.
        name: String,
        /// What is wrong, and the remedy.
        problem: String,
    },
    /// No frame came back.
    #[error(
        "nothing answers on the bus; check the cable, that it is in the first device's IN port, and \
         the supply, or start `hil-bench rig` on the other end of a veth pair"
    )]
    NoReply,
    /// The devices are not those of the layout.
    #[error(
        "position {position}: expected {expected}, found {found}; `hil-bench scan` lists what is there"
    )]
    Mismatch {
        /// The first place on the bus that differs.
        position: usize,
        /// What the layout has there.
        expected: String,
        /// What is there.
        found: String,
    },
    /// One device failed.
    #[error("device {position} ({name}) {problem}")]
    Device {
        /// Its place on the bus.
        position: usize,
        /// Its name.
        name: String,
        /// What it did.
        problem: String,
    },
    /// The bus as a whole failed.
    #[error("{0}")]
    Bus(String),
}

/// A device's AL status and AL status code in words, to follow its name.
pub fn describe_state(status: u16, code: u16) -> String {
    let state = match status & STATE {
        0 => return "does not answer".into(),
        INIT => "INIT",
        PRE_OP => "PRE-OP",
        SAFE_OP => "SAFE-OP",
        OP => "OP",
        _ => "an unknown state",
    };
    match AlStatusCode::unpack_from_slice(&code.to_le_bytes()) {
        Ok(words) if code != 0 => format!("is in {state} with AL status code {words}"),
        _ if status & ERROR != 0 => format!("is in {state} with an error that it does not explain"),
        _ if status & STATE == INIT => "is in INIT, as after a loss of power".into(),
        _ => format!("is in {state}"),
    }
}
