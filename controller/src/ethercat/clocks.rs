//! Locks the distributed clocks and starts their pulses.

use std::time::Duration;

use ethercrab::Command;

use super::access::{Access, station};
use super::follower::{BusTime, Follower};
use super::frame::double_word;
use super::topology::{self, Ports};
use super::{BusError, Layout, register};

/// Clocks this close to the reference count as locked, in ns.
const LOCKED: u32 = 500;
/// How long real clocks get to learn the reference's rate, even if they agree at once.
const SETTLING: Duration = Duration::from_millis(100);
const LOCK_TIMEOUT: Duration = Duration::from_secs(10);
/// How many frames the delays are averaged over. A chip times its ports in steps of 10 ns or more.
const MEASUREMENTS: u64 = 8;

/// Returns the place of the reference clock, if the bus has one, and the ticks of the pulses.
pub fn start(
    access: &mut Access<'_>,
    layout: &Layout,
) -> Result<(Option<usize>, Follower), BusError> {
    let _span = tracing::debug_span!("clocks").entered();
    // The feature register also claims a clock for chips that only time their ports.
    let mut clocks = Vec::new();
    for (position, profile) in layout.devices().iter().enumerate() {
        let has_clock = access.read::<4>(position, register::SYSTEM_TIME)?.is_some();
        if has_clock && !layout.device(position).has_untrusted_clock {
            clocks.push(position);
        } else if profile.clock.is_some() {
            let problem = "has no distributed clock; give it `clock = false` in the [bus] table";
            return Err(layout.blame(position, problem));
        }
    }
    let Some(&reference) = clocks.first() else {
        let free = Follower::new(layout.period(), BusTime(0), access.link.now());
        return Ok((None, free));
    };
    align(access, layout, &clocks)?;
    // A clock that nothing uses need not agree.
    clocks.retain(|&clock| clock != reference && layout.devices()[clock].clock.is_some());
    lock(access, layout, reference, &clocks)?;
    // A start time that has passed by the time it is armed never comes, and the host may stall.
    // Sync0 starts up to a period before the first cycle.
    let lead = 2 * layout.period();
    for margin in [2, 20, 200, 1000].map(|milliseconds| milliseconds * 1_000_000 + lead) {
        let origin = BusTime(read_time(access, layout, reference)? as u32).after(margin);
        let base = access.pump.last_trip().0 + margin;
        for position in 0..layout.devices().len() {
            arm(access, layout, position, origin)?;
        }
        if access.link.now() + lead < base {
            tracing::debug!(reference, margin_ns = margin, "started the pulses");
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
    time.ok_or_else(|| layout.blame(position, "stopped answering"))
}

/// Tells each of the `clocks` its delay from the first, and sets them all to the host's time.
fn align(access: &mut Access<'_>, layout: &Layout, clocks: &[usize]) -> Result<(), BusError> {
    let mut totals = vec![0; layout.devices().len()];
    for _ in 0..MEASUREMENTS {
        access.broadcast(register::RECEIVE_TIMES, &[0; 4])?;
        let mut ports = Vec::new();
        for position in 0..totals.len() {
            let status = access.read(position, register::DL_STATUS)?;
            let times = access.read::<16>(position, register::RECEIVE_TIMES)?;
            ports.push(Ports {
                status: status.map_or(0, u16::from_le_bytes),
                times: times.map(|time| [0, 4, 8, 12].map(|at| double_word(&time, at))),
            });
        }
        for (total, delay) in totals.iter_mut().zip(topology::delays(&ports)) {
            *total += u64::from(delay);
        }
    }
    let now = access.link.now();
    for &position in clocks {
        let delay = totals[position].saturating_sub(totals[clocks[0]]) / MEASUREMENTS;
        let passed = access.read(position, register::LOCAL_RECEIVE_TIME)?;
        let offset = (now + delay).wrapping_sub(passed.map_or(0, u64::from_le_bytes));
        tracing::debug!(position, delay_ns = delay, "measured a clock's delay");
        let writes: [(u16, &[u8]); 4] = [
            (register::TIME_OFFSET, &offset.to_le_bytes()),
            (register::TIME_DELAY, &(delay as u32).to_le_bytes()),
            // The depths of the control loop's filters and its bandwidth, as TwinCAT sets them.
            // Writing the second also restarts the loop.
            (register::CLOCK_FILTERS, &[0x00, 0x0C]),
            (register::CLOCK_BANDWIDTH, &0x1000_u16.to_le_bytes()),
        ];
        for (register, bytes) in writes {
            access.write(position, register, bytes)?;
        }
    }
    Ok(())
}

/// Hands the reference's time round until all `others` agree with it.
fn lock(
    access: &mut Access<'_>,
    layout: &Layout,
    reference: usize,
    others: &[usize],
) -> Result<(), BusError> {
    let (settling, interval) = if access.link.is_lock_step() {
        (Duration::ZERO, Duration::from_millis(10))
    } else {
        (SETTLING, Duration::from_micros(100))
    };
    let (settled, deadline) = (access.after(settling), access.after(LOCK_TIMEOUT));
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
        if distance <= LOCKED && access.link.now() >= settled {
            tracing::debug!(worst_ns = distance, "locked the clocks");
            return Ok(());
        } else if !access.may_poll_again(deadline, interval) {
            let problem = format!(
                "did not lock its clock: it stays {distance} ns from that of {}; \
                 `clock = false` in the [bus] table runs a device without it",
                layout.name(reference)
            );
            return Err(layout.blame(position, problem));
        }
    }
}

/// Sets a device's pulses so that its cycles start at `origin`.
fn arm(
    access: &mut Access<'_>,
    layout: &Layout,
    position: usize,
    origin: BusTime,
) -> Result<(), BusError> {
    let device = layout.device(position);
    let Some(clock) = &device.profile.clock else {
        return Ok(());
    };
    let period = layout.period() as u32;
    let sync0 = if device.profile.oversamples() {
        period / layout.samples() as u32
    } else {
        device.sync0_ns.unwrap_or(period)
    };
    // The register holds the time from a Sync0 to the Sync1, and the next Sync0 after that starts
    // the count again. So a whole period here would make each cycle one sample too long.
    let sync1 = period - sync0 + clock.sync1_shift_ns;
    // It is Sync1 that begins a block of samples, so Sync0 starts that much before the origin.
    // Counted from the device's own time, since its clock may be wider than the reference's.
    let now = read_time(access, layout, position)?;
    let start = now.wrapping_add_signed(origin.since(BusTime(now as u32)) - i64::from(sync1));
    let writes: [(u16, &[u8]); 5] = [
        (register::SYNC_ACTIVATION, &[0, 0]),
        (register::SYNC0_CYCLE, &sync0.to_le_bytes()),
        (register::SYNC1_CYCLE, &sync1.to_le_bytes()),
        (register::SYNC_START, &start.to_le_bytes()),
        (register::SYNC_ACTIVATION, &clock.activate.to_le_bytes()),
    ];
    for (register, bytes) in writes {
        if !access.write(position, register, bytes)? {
            let problem = "has no sync unit; give it `clock = false` in the [bus] table";
            return Err(layout.blame(position, problem));
        }
    }
    Ok(())
}
