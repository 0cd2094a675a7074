//! The settings of the host and its port that bear on the loop, each with its remedy.

use std::fs::read_to_string;

use controller::ethercat::{driver, receive_coalescing};
use controller::runner::Privileges;
use serde::Serialize;

const TUNE: &str = "sudo scripts/tune-host.sh";

/// One thing about the host.
#[derive(Debug, Serialize)]
pub(super) struct Check {
    pub name: &'static str,
    pub ok: bool,
    pub finding: String,
    /// What to do, if it is not ok.
    pub remedy: Option<String>,
}

fn check(name: &'static str, ok: bool, finding: impl ToString, remedy: &str) -> Check {
    Check {
        name,
        ok,
        finding: finding.to_string(),
        remedy: (!ok).then(|| remedy.into()),
    }
}

pub(super) fn host(privileges: Privileges) -> Vec<Check> {
    const CAP_NET_RAW: u32 = 13;
    let read = |path: &str| {
        read_to_string(path)
            .map(|text| text.trim().to_owned())
            .unwrap_or_default()
    };
    let program = std::env::current_exe().unwrap_or_else(|_| "PROGRAM".into());
    let name = program.file_name().unwrap_or_default().to_string_lossy();
    // The command from pip runs in an interpreter, whose privileges every other script would share.
    let grant = match name.starts_with("python") {
        true => "start this command through setpriv, as docs/installation.md shows".to_owned(),
        false => format!("sudo scripts/grant-privileges.sh {program:?}"),
    };
    let allowed = |name, ok| check(name, ok, if ok { "allowed" } else { "not allowed" }, &grant);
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

/// The checks of `interface`, on which so many frames were `lost`.
pub(super) fn port(interface: &str, lost: u64, is_silent: bool) -> [Check; 2] {
    let held = receive_coalescing(interface);
    let driver = driver(interface).unwrap_or_else(|| "unknown".into());
    [
        check(
            "coalescing",
            held.is_none_or(|micros| micros == 0),
            held.map_or(format!("the {driver} driver reports none"), |held| {
                format!("rx-usecs is {held}")
            }),
            &format!("sudo ethtool -C {interface} rx-usecs 0"),
        ),
        check(
            "bus",
            lost == 0 && !is_silent,
            if is_silent {
                "nothing answers".into()
            } else {
                format!("{lost} frames lost")
            },
            "check the cable, that it is in the first device's IN port, and the supply",
        ),
    ]
}

/// The check of the devices, whose scan has found these `problems`.
pub(super) fn devices(problems: &[String]) -> Check {
    let finding = match problems {
        [] => "each is identified and reaches PRE-OP".into(),
        _ => problems.join("; "),
    };
    let remedy =
        "look up each code in its device's manual; `hil-bench scan --capture FILE` records it";
    check("devices", problems.is_empty(), finding, remedy)
}
