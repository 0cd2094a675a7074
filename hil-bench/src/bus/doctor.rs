//! Measures whether this host can keep a bus cycle, and says what would help. It changes nothing.

use std::fmt;
use std::fs::read_to_string;

use controller::clock;
use controller::ethercat::frame::{self, Frame, MAX_FRAME};
use controller::ethercat::{Link, RawSocket, driver, receive_coalescing, register};
use controller::runner::{Privileges, request_privileges};
use serde::Serialize;

use crate::interrupt;
use crate::units::Time;

/// The period at which the host is measured, in ns.
const PERIOD: u64 = 250_000;
/// The periods that are proposed, in µs.
const CANDIDATES: [u32; 11] = [
    50, 100, 125, 200, 250, 500, 1000, 2000, 4000, 10_000, 20_000,
];
/// A reply that takes longer than this is lost, in ns.
const LOST_AFTER: u64 = 20_000_000;
const TUNE: &str = "sudo scripts/tune-host.sh";

/// Percentiles of a time, in s.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Spread {
    count: usize,
    p50_s: f64,
    p99_s: f64,
    p999_s: f64,
    max_s: f64,
}

impl Spread {
    /// The spread of `times` in ns; `None` without any.
    pub fn of(mut times: Vec<u64>) -> Option<Self> {
        times.sort_unstable();
        let count = times.len();
        let at = |share: f64| {
            times[((share * count as f64).ceil() as usize).clamp(1, count) - 1] as f64 * 1e-9
        };
        (count > 0).then(|| Self {
            count,
            p50_s: at(0.5),
            p99_s: at(0.99),
            p999_s: at(0.999),
            max_s: at(1.0),
        })
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [p50, p99, p999, max] =
            [self.p50_s, self.p99_s, self.p999_s, self.max_s].map(|it| it * 1e6);
        write!(
            out,
            "median {p50:.1} µs, p99 {p99:.1} µs, p99.9 {p999:.1} µs, max {max:.1} µs"
        )
    }
}

/// One thing about the host.
#[derive(Debug, Serialize)]
struct Check {
    name: &'static str,
    ok: bool,
    finding: String,
    /// What to do, if it is not ok.
    remedy: Option<String>,
}

/// All that was found.
#[derive(Debug, Serialize)]
pub struct Diagnosis {
    version: u32,
    checks: Vec<Check>,
    /// How late a plain sleep ends.
    wake_up: Option<Spread>,
    round_trip: Option<Spread>,
    lost_frames: u64,
    /// The shortest of the usual periods at which 99.9% of cycles would be on time.
    shortest_period_s: Option<f64>,
    /// An interface was given, and nothing answered on it.
    #[serde(skip)]
    pub bus_is_silent: bool,
}

struct Measured {
    privileges: Privileges,
    wake_ups: Vec<u64>,
    round_trips: Vec<u64>,
    lost_frames: u64,
}

/// Measures for `duration` seconds on a thread like the loop's. The frames only read the state.
fn measure(duration: f64, mut socket: Option<RawSocket>) -> Measured {
    let cycles = (duration * 1e9) as u64 / PERIOD;
    let [mut wake_ups, mut round_trips] = [(); 2].map(|()| Vec::with_capacity(cycles as usize));
    let privileges = request_privileges(None);
    let start = clock::now();
    for due in (1..=cycles)
        .map(|cycle| start + cycle * PERIOD)
        .take_while(|_| !interrupt::requested())
    {
        wake_ups.push(clock::wait_until(due, 0) - due);
    }
    let (mut request, mut reply, mut lost_frames) = (Frame::default(), [0; MAX_FRAME], 0);
    let end = clock::now() + cycles * PERIOD / 2;
    for index in (0..=u8::MAX)
        .cycle()
        .take_while(|_| clock::now() < end && !interrupt::requested())
    {
        let Some(socket) = &mut socket else { break };
        // A broadcast read, padded by a NOP to the size of the standard bus's cycle.
        request.clear();
        request.push(7, index, 0, register::AL_STATUS, &[0; 2]);
        request.push(0, index, 0, 0, &[0; 104]);
        let sent = clock::wait_until(clock::now() + PERIOD, PERIOD / 2);
        socket.send(request.bytes());
        let mut is_answered = false;
        while !is_answered && clock::now() < sent + LOST_AFTER {
            let length = socket.receive(&mut reply, sent + LOST_AFTER).unwrap_or(0);
            is_answered = frame::datagrams(&reply[..length])
                .first()
                .is_some_and(|it| (it.command, it.index) == (7, index));
        }
        if is_answered {
            round_trips.push(clock::now() - sent);
        } else {
            lost_frames += 1;
        }
    }
    Measured {
        privileges,
        wake_ups,
        round_trips,
        lost_frames,
    }
}

impl Diagnosis {
    /// Examines the host, and the bus on an interface if one is given with its socket.
    pub fn new(duration: f64, bus: Option<(&str, RawSocket)>) -> Self {
        let (interface, socket) = bus.unzip();
        let measured = std::thread::scope(|scope| scope.spawn(|| measure(duration, socket)).join());
        let measured = measured.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        let mut diagnosis = Self {
            version: 1,
            checks: host_checks(measured.privileges),
            bus_is_silent: interface.is_some() && measured.round_trips.is_empty(),
            wake_up: Spread::of(measured.wake_ups),
            round_trip: Spread::of(measured.round_trips),
            lost_frames: measured.lost_frames,
            shortest_period_s: None,
        };
        if let Some(name) = interface {
            let (lost, held) = (measured.lost_frames, receive_coalescing(name));
            let driver = driver(name).unwrap_or_else(|| "unknown".into());
            diagnosis.checks.extend([
                check(
                    "coalescing",
                    held.is_none_or(|micros| micros == 0),
                    held.map_or(format!("the {driver} driver reports none"), |it| {
                        format!("rx-usecs is {it}")
                    }),
                    &format!("sudo ethtool -C {name} rx-usecs 0"),
                ),
                check(
                    "bus",
                    lost == 0,
                    if diagnosis.bus_is_silent {
                        "nothing answers".into()
                    } else {
                        format!("{lost} frames lost")
                    },
                    "check the cable, that it is in the first device's IN port, and the supply",
                ),
            ]);
        }
        let periods = CANDIDATES.map(|micros| f64::from(micros) / 1e6);
        diagnosis.shortest_period_s = periods.into_iter().find(|&period| diagnosis.holds(period));
        diagnosis
    }

    /// Whether 99.9% of cycles of `period` seconds would be on time. The loop wakes early and
    /// spins, may start half a period late, and needs the reply within 7/8 of it.
    pub fn holds(&self, period: f64) -> bool {
        let Some(wake_up) = self.wake_up else {
            return false;
        };
        let late = (wake_up.p999_s - (period / 2.0).min(100e-6)).max(0.0);
        let (trip, trips) = self.round_trip.map_or((0.0, 0), |it| (it.p999_s, it.count));
        late <= period / 2.0
            && late + trip <= period * 7.0 / 8.0
            && 1000 * self.lost_frames <= trips as u64
    }
}

fn check(name: &'static str, ok: bool, finding: impl ToString, remedy: &str) -> Check {
    Check {
        name,
        ok,
        finding: finding.to_string(),
        remedy: (!ok).then(|| remedy.into()),
    }
}

fn host_checks(privileges: Privileges) -> Vec<Check> {
    const CAP_NET_RAW: u32 = 13;
    let read = |path: &str| {
        read_to_string(path)
            .map(|text| text.trim().to_owned())
            .unwrap_or_default()
    };
    let allowed = |name, ok| {
        check(
            name,
            ok,
            if ok { "allowed" } else { "not allowed" },
            "sudo scripts/grant-privileges.sh PROGRAM",
        )
    };
    let either = |name, ok, [good, bad]: [&str; 2], remedy: &str| {
        check(name, ok, if ok { good } else { bad }, remedy)
    };

    let status = read("/proc/self/status");
    let capabilities = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    let last = std::thread::available_parallelism().map_or(0, |count| count.get() - 1);
    let cpu = privileges.cpu.unwrap_or(last);
    let governor = read(&format!(
        "/sys/devices/system/cpu/cpu{cpu}/cpufreq/scaling_governor"
    ));
    let runtime = read("/proc/sys/kernel/sched_rt_runtime_us");
    let is_throttled = runtime != "-1" && runtime != read("/proc/sys/kernel/sched_rt_period_us");
    vec![
        either(
            "kernel",
            read("/sys/kernel/realtime") == "1" || read("/proc/version").contains("PREEMPT_RT"),
            ["PREEMPT_RT", "not PREEMPT_RT"],
            "install your distribution's real-time kernel",
        ),
        either(
            "machine",
            !read("/proc/cpuinfo").contains(" hypervisor"),
            ["no hypervisor seen", "virtual: the hypervisor can stall it"],
            "drive real hardware from a physical PC",
        ),
        allowed("real-time priority", privileges.fifo),
        allowed("locked memory", privileges.memory_locked),
        allowed(
            "raw sockets",
            capabilities.is_some_and(|bits| bits >> CAP_NET_RAW & 1 == 1),
        ),
        check(
            "throttling",
            !is_throttled,
            if is_throttled {
                format!("a real-time thread is stopped after {runtime} µs of a period")
            } else {
                "off".into()
            },
            TUNE,
        ),
        check(
            "governor",
            matches!(&*governor, "" | "performance"),
            if governor.is_empty() {
                "no frequency scaling"
            } else {
                &governor
            },
            TUNE,
        ),
    ]
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Check {
            name,
            ok,
            finding,
            remedy,
        } in &self.checks
        {
            writeln!(
                out,
                "{} {name:<19} {finding}",
                if *ok { "ok  " } else { "warn" }
            )?;
            if let Some(remedy) = remedy {
                writeln!(out, "{:25}remedy: {remedy}", "")?;
            }
        }
        writeln!(out)?;
        for (name, spread) in [("Wake-up", self.wake_up), ("Round trip", self.round_trip)] {
            writeln!(
                out,
                "{name:<11} {}",
                spread.map_or("not measured".into(), |it| it.to_string())
            )?;
        }
        let caveat = if self.round_trip.is_some() {
            ""
        } else {
            ", before the bus's round trip; add --interface to include it"
        };
        match self.shortest_period_s {
            _ if self.bus_is_silent => {
                write!(out, "No period can be proposed until the bus answers.")
            }
            Some(period) => write!(
                out,
                "Under its present load this host can hold a period of {}{caveat}.",
                Time(period)
            ),
            None => write!(
                out,
                "Under its present load this host cannot hold any period up to 20 ms."
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_period_holds_if_it_leaves_room_for_the_rare_wake_up_and_round_trip() {
        let spread =
            |usual: u64, rare: u64| Spread::of([vec![usual; 990], vec![rare; 10]].concat());
        let diagnosis = Diagnosis {
            version: 1,
            checks: Vec::new(),
            wake_up: spread(10_000, 90_000),
            round_trip: spread(20_000, 60_000),
            lost_frames: 0,
            shortest_period_s: None,
            bus_is_silent: false,
        };
        // At 100 µs: 40 late and 60 on the wire is beyond 87.5. At 125 µs: 27.5 and 60 is within 109.
        assert!(!diagnosis.holds(100e-6) && diagnosis.holds(125e-6));
    }
}
