//! Locks the distributed clocks and starts their pulses.

use ethercrab::Command;

use super::bring_up::blame;
use super::follower::Follower;
use super::main_device::{Access, station};
use super::{BusError, Layout, register};

/// Clocks this close to the reference count as locked, in ns.
const LOCKED: u32 = 500;
/// How long real clocks get to learn the reference's rate, even if they agree at once, in ns.
const SETTLING: u64 = 100_000_000;
const LOCK_TIMEOUT: u64 = 10_000_000_000;

/// Returns the place of the reference clock, if the bus has one, and the ticks of the pulses.
pub fn start(
    access: &mut Access<'_>,
    layout: &Layout,
) -> Result<(Option<usize>, Follower), BusError> {
    // The feature register also claims a clock for chips that only time their ports.
    let mut clocks = Vec::new();
    for (position, profile) in layout.devices().iter().enumerate() {
        if access.read::<4>(position, register::SYSTEM_TIME)?.is_some() {
            clocks.push(position);
        } else if profile.clock.is_some() {
            return Err(blame(
                layout,
                position,
                "has no distributed clock; remove `clock` from its profile",
            ));
        }
    }
    let Some(&reference) = clocks.first() else {
        return Ok((None, Follower::new(layout.period(), 0, access.link.now())));
    };
    lock(access, layout, reference, &clocks[1..])?;
    // A start time that has passed by the time it is armed never comes, and the host may stall.
    for margin in [2, 20, 200, 1000].map(|milliseconds| milliseconds * 1_000_000 + layout.period())
    {
        let origin = (read_time(access, layout, reference)? as u32).wrapping_add(margin as u32);
        let base = access.pump.last_trip().0 + margin;
        for position in 0..layout.devices().len() {
            arm(access, layout, position, origin)?;
        }
        if access.link.now() + layout.period() < base {
            return Ok((
                Some(reference),
                Follower::new(layout.period(), origin, base),
            ));
        }
    }
    Err(BusError::Bus(
        "the host is too busy to start the distributed clocks; run `hil-bench doctor`".into(),
    ))
}

fn read_time(access: &mut Access<'_>, layout: &Layout, position: usize) -> Result<u64, BusError> {
    let time = access
        .read(position, register::SYSTEM_TIME)?
        .map(u64::from_le_bytes);
    time.ok_or_else(|| blame(layout, position, "stopped answering"))
}

/// Hands the reference's time round until all `others` agree with it.
fn lock(
    access: &mut Access<'_>,
    layout: &Layout,
    reference: usize,
    others: &[usize],
) -> Result<(), BusError> {
    let start = access.link.now();
    let settling = if access.link.is_lock_step() {
        0
    } else {
        SETTLING
    };
    loop {
        for _ in 0..32 {
            let time = Command::frmw(station(reference), register::SYSTEM_TIME).ignore_wkc();
            access.run(async |main| time.receive::<u32>(main).await.is_ok())?;
        }
        let mut worst = (0, reference);
        for &position in others {
            let difference = access
                .read(position, register::TIME_DIFFERENCE)?
                .map_or(u32::MAX, u32::from_le_bytes);
            worst = worst.max((difference & 0x7FFF_FFFF, position));
        }
        let (distance, position) = worst;
        let elapsed = access.link.now() - start;
        if distance <= LOCKED && elapsed >= settling {
            return Ok(());
        } else if elapsed > LOCK_TIMEOUT {
            let problem = format!(
                "did not lock its clock: it stays {distance} ns from that of {}",
                layout.name(reference)
            );
            return Err(blame(layout, position, &problem));
        }
        access.pause(if settling == 0 { 10_000_000 } else { 100_000 });
    }
}

/// Sets a device's pulses so that its cycles start at `origin`.
fn arm(
    access: &mut Access<'_>,
    layout: &Layout,
    position: usize,
    origin: u32,
) -> Result<(), BusError> {
    let profile = &layout.devices()[position];
    let Some(clock) = &profile.clock else {
        return Ok(());
    };
    let period = layout.period() as u32;
    let sync0 = if profile.oversamples() {
        period / layout.samples() as u32
    } else {
        period
    };
    // Under oversampling, Sync1 comes with a block's last Sync0. A whole period here would make
    // each block one sample too long.
    let sync1 = period - sync0 + clock.sync1_shift_ns;
    // Counted from the device's own time, since its clock may be wider than the reference's.
    let now = read_time(access, layout, position)?;
    let ahead = origin
        .wrapping_sub(clock.sync1_shift_ns)
        .wrapping_sub(now as u32);
    let writes: [(u16, &[u8]); 5] = [
        (register::SYNC_ACTIVATION, &[0, 0]),
        (register::SYNC0_CYCLE, &sync0.to_le_bytes()),
        (register::SYNC1_CYCLE, &sync1.to_le_bytes()),
        (
            register::SYNC_START,
            &now.wrapping_add(ahead.into()).to_le_bytes(),
        ),
        (register::SYNC_ACTIVATION, &clock.activate.to_le_bytes()),
    ];
    for (register, bytes) in writes {
        if !access.write(position, register, bytes)? {
            return Err(blame(
                layout,
                position,
                "has no sync unit; remove `clock` from its profile",
            ));
        }
    }
    Ok(())
}
