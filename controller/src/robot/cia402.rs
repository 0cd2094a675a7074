//! The words of the CiA 402 power state machine.

/// Control words.
pub(crate) mod control {
    pub const DISABLE_VOLTAGE: u16 = 0x00;
    pub const QUICK_STOP: u16 = 0x02;
    pub const SHUTDOWN: u16 = 0x06;
    pub const SWITCH_ON: u16 = 0x07;
    pub const ENABLE_OPERATION: u16 = 0x0F;
    /// Acts on its rising edge.
    pub const FAULT_RESET: u16 = 0x80;
}

/// Cyclic synchronous position mode.
pub(crate) const POSITION_MODE: i8 = 8;
/// Cyclic synchronous torque mode.
pub(crate) const TORQUE_MODE: i8 = 10;

/// A drive's power state.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Power {
    NotReady,
    SwitchOnDisabled,
    ReadyToSwitchOn,
    SwitchedOn,
    OperationEnabled,
    QuickStopActive,
    FaultReaction,
    Fault,
}

impl Power {
    pub fn from_status_word(word: u16) -> Self {
        match (word & 0x4F, word & 0x20 != 0) {
            (0x40, _) => Self::SwitchOnDisabled,
            (0x01, true) => Self::ReadyToSwitchOn,
            (0x03, true) => Self::SwitchedOn,
            (0x07, true) => Self::OperationEnabled,
            (0x07, false) => Self::QuickStopActive,
            (0x0F, _) => Self::FaultReaction,
            (0x08, _) => Self::Fault,
            _ => Self::NotReady,
        }
    }

    /// The control word that takes a drive in this state one step towards operation.
    pub fn towards_operation(self) -> u16 {
        match self {
            Self::Fault => control::FAULT_RESET,
            Self::SwitchOnDisabled => control::SHUTDOWN,
            Self::ReadyToSwitchOn => control::SWITCH_ON,
            Self::SwitchedOn | Self::OperationEnabled => control::ENABLE_OPERATION,
            Self::NotReady | Self::QuickStopActive | Self::FaultReaction => {
                control::DISABLE_VOLTAGE
            }
        }
    }
}
