//! The host's monotonic clock.

/// Nanoseconds on `CLOCK_MONOTONIC`.
pub type HostTime = u64;

const SECOND: u64 = 1_000_000_000;

/// The time now.
#[allow(unsafe_code)]
#[inline]
pub fn now() -> HostTime {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is a valid place for the result, and this clock always exists on Linux.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &raw mut time) };
    time.tv_sec as u64 * SECOND + time.tv_nsec as u64
}

/// Sleeps until `deadline`, or until a signal arrives.
#[allow(unsafe_code)]
pub(crate) fn sleep_until(deadline: HostTime) {
    let time = libc::timespec {
        tv_sec: (deadline / SECOND) as _,
        tv_nsec: (deadline % SECOND) as _,
    };
    // SAFETY: `time` is valid for the call, and an absolute sleep writes no remainder.
    unsafe {
        libc::clock_nanosleep(
            libc::CLOCK_MONOTONIC,
            libc::TIMER_ABSTIME,
            &raw const time,
            std::ptr::null_mut(),
        );
    }
}

/// Sleeps until `spin` nanoseconds before `deadline`, spins for the rest, and returns the time.
///
/// Sleeping alone wakes late by the kernel's latency. Spinning alone gets a real-time thread
/// throttled for 50 ms in each second.
pub fn wait_until(deadline: HostTime, spin: u64) -> HostTime {
    loop {
        let time = now();
        if time >= deadline {
            return time;
        } else if deadline - time > spin {
            sleep_until(deadline - spin);
        } else {
            std::hint::spin_loop();
        }
    }
}
