//! Measures whether this host can keep a bus cycle, and says what would help. It changes no setting.

mod checks;
mod measure;

use std::fmt;

use controller::ethercat::RawSocket;
use serde::Serialize;
use units::Time;

use super::plan::SHORTEST_PERIOD;
use crate::percentiles::Percentiles;
use checks::Check;
use measure::measure;

/// The periods that are proposed, in µs.
const CANDIDATES: [u32; 11] = [
    50, 100, 125, 200, 250, 500, 1000, 2000, 4000, 10_000, 20_000,
];

/// All that was found.
#[derive(Debug, Serialize)]
pub struct Diagnosis {
    version: u32,
    checks: Vec<Check>,
    /// How late a plain sleep ends.
    wake_up: Option<Percentiles>,
    round_trip: Option<Percentiles>,
    lost_frames: u64,
    /// The shortest of the usual periods at which 99.9% of cycles would be on time.
    shortest_period_s: Option<f64>,
    /// An interface was given, and nothing answered on it.
    #[serde(skip)]
    bus_is_silent: bool,
    /// The bus is silent, or a scan of it would fail.
    #[serde(skip)]
    pub bus_has_failed: bool,
}

impl Diagnosis {
    /// Examines the host, and the bus on an interface if one is given with its socket.
    /// The `problems` are those of [`scan::problems`](super::scan::problems).
    pub fn new(duration: f64, bus: Option<(&str, RawSocket)>, problems: &[String]) -> Self {
        let (interface, socket) = bus.unzip();
        let measured = std::thread::scope(|scope| scope.spawn(|| measure(duration, socket)).join());
        let measured = measured.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        let mut diagnosis = Self {
            version: 1,
            checks: checks::host(measured.privileges),
            bus_is_silent: interface.is_some() && measured.round_trips.is_empty(),
            bus_has_failed: !problems.is_empty(),
            wake_up: Percentiles::of(measured.wake_ups),
            round_trip: Percentiles::of(measured.round_trips),
            lost_frames: measured.lost_frames,
            shortest_period_s: None,
        };
        if let Some(name) = interface {
            let port = checks::port(name, measured.lost_frames, diagnosis.bus_is_silent);
            diagnosis.checks.extend(port);
            diagnosis.checks.push(checks::devices(problems));
            diagnosis.bus_has_failed |= diagnosis.bus_is_silent;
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
        let (trip, trips) = self
            .round_trip
            .map_or((0.0, 0), |round_trip| (round_trip.p999_s, round_trip.count));
        (period * 1e9).round() >= SHORTEST_PERIOD as f64
            && late <= period / 2.0
            && late + trip <= period * 7.0 / 8.0
            && 1000 * self.lost_frames <= trips as u64
    }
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
                spread.map_or("not measured".into(), |spread| spread.to_string())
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
            |usual: u64, rare: u64| Percentiles::of([vec![usual; 990], vec![rare; 10]].concat());
        let diagnosis = Diagnosis {
            version: 1,
            checks: Vec::new(),
            wake_up: spread(10_000, 90_000),
            round_trip: spread(20_000, 60_000),
            lost_frames: 0,
            shortest_period_s: None,
            bus_is_silent: false,
            bus_has_failed: false,
        };
        // At 100 µs: 40 late and 60 on the wire is beyond 87.5. At 125 µs: 27.5 and 60 is within 109.
        assert!(!diagnosis.holds(100e-6) && diagnosis.holds(125e-6));

        // However prompt the host, `run` takes no period under 20 µs in real time.
        let prompt = Diagnosis {
            wake_up: spread(0, 0),
            round_trip: None,
            ..diagnosis
        };
        assert!(!prompt.holds(10e-6) && prompt.holds(20e-6));
    }
}
