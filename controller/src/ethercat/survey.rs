//! Finds out what is on a bus.

use std::panic::{AssertUnwindSafe, catch_unwind};

use ethercrab::error::{Error, Item};
use ethercrab::{SubDeviceGroup, SubDeviceGroupHandle};

use super::main_device::Access;
use super::pump::{Patience, Pump, Stall};
use super::{BusError, Link, MAX_DEVICES, describe_state, eeprom, register};

/// ethercrab's list of devices. Its process image is not used: it can map neither a virtual
/// SyncManager nor an oversampling factor that is chosen at run time.
pub(super) type Group = SubDeviceGroup<MAX_DEVICES, 1>;

/// Who a device says it is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Identity {
    /// Its order name.
    pub name: String,
    /// The vendor's id.
    pub vendor: u32,
    /// The product code.
    pub product: u32,
    /// The revision.
    pub revision: u32,
    /// The serial number, which many leave at 0.
    pub serial: u32,
}

/// A device on the bus.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Found {
    /// Who it is.
    pub identity: Identity,
    /// Whether it has a distributed clock.
    pub has_clock: bool,
    /// The CANopen profile that it names, if it speaks CoE.
    pub device_type: Option<u16>,
    /// Why it did not reach PRE-OP, if it refused.
    pub problem: Option<String>,
    /// Its EEPROM, as far as that is used; empty if it could not be read.
    pub eeprom: Vec<u8>,
}

/// Lists the devices on a bus. This resets them, drives no output, and leaves them in INIT.
pub fn survey(link: &mut dyn Link) -> Result<Vec<Found>, BusError> {
    let mut access = Access {
        pump: &mut Pump::new(),
        link,
        patience: Patience::Ample,
    };
    let (identities, group) = enumerate(&mut access)?;
    let mut found = Vec::new();
    for (position, identity) in identities.into_iter().enumerate() {
        let (status, code) = access.state(position)?;
        let device_type = group.as_ref().ok().and_then(|group| {
            let mut sdo = super::coe::Sdo::new(&mut access, group, position);
            sdo.device_type().ok()
        });
        found.push(Found {
            identity,
            has_clock: access.read::<4>(position, register::SYSTEM_TIME)?.is_some(),
            device_type,
            problem: (code != 0).then(|| describe_state(status, code)),
            eeprom: eeprom::read(&mut access, position)?.unwrap_or_default(),
        });
    }
    access.request(register::INIT)?;
    Ok(found)
}

/// Resets, addresses and identifies the devices, and then takes them to PRE-OP, which can fail
/// on its own.
pub(super) fn enumerate(
    access: &mut Access<'_>,
) -> Result<(Vec<Identity>, Result<Group, BusError>), BusError> {
    let mut identities = Vec::new();
    let now = access.link.now();
    let init = async |main: &ethercrab::MainDevice<'_>| {
        let sorted = main.init::<MAX_DEVICES, Group>(
            move || now,
            Group::default(),
            |group, device| {
                let it = device.identity();
                identities.push(Identity {
                    name: device
                        .name()
                        .chars()
                        .filter(|it| !it.is_control())
                        .collect(),
                    vendor: it.vendor_id,
                    product: it.product_id,
                    revision: it.revision,
                    serial: it.serial,
                });
                Ok(group as &dyn SubDeviceGroupHandle)
            },
        );
        sorted.await
    };
    // ethercrab panics if the ports that the devices report do not add up to a tree.
    let outcome =
        catch_unwind(AssertUnwindSafe(|| access.run(init))).unwrap_or(Err(Stall::Nonsense))?;
    let group = match outcome {
        Ok(group) if group.is_empty() => return Err(BusError::NoReply),
        Ok(group) => Ok(group),
        Err(Error::Capacity(Item::SubDevice)) => {
            return Err(BusError::Bus(format!(
                "the bus has more than {MAX_DEVICES} devices"
            )));
        }
        Err(error) if identities.is_empty() => {
            return Err(BusError::Bus(format!(
                "the devices could not be identified ({error}); check the cables"
            )));
        }
        Err(error) => {
            let names = identities.iter().map(|it| it.name.as_str());
            let culprit = straggler(access, names, register::PRE_OP, "did not reach PRE-OP")?;
            Err(culprit.unwrap_or_else(|| {
                BusError::Bus(format!("the bus did not reach PRE-OP ({error})"))
            }))
        }
    };
    Ok((identities, group))
}

/// The device that keeps the bus from `state`: the first with an error code, else the first in
/// another state.
pub(super) fn straggler<'a>(
    access: &mut Access<'_>,
    names: impl Iterator<Item = &'a str>,
    state: u16,
    failure: &str,
) -> Result<Option<BusError>, Stall> {
    let mut first = None;
    for (position, name) in names.enumerate() {
        let (status, code) = access.state(position)?;
        if status & register::STATE != state && (first.is_none() || code != 0) {
            let problem = format!("{failure}: it {}", describe_state(status, code));
            first = Some(BusError::Device {
                position,
                name: name.into(),
                problem,
            });
            if code != 0 {
                break;
            }
        }
    }
    Ok(first)
}
