//! The ranking in words.

use std::fmt;

use units::{Length, significant};

use super::Report;
use super::report::Standing;
use crate::face_milling::summary::{headings, written};
use crate::output::write_figures;

/// The most rows in the summary's table, and the most names in a sentence.
const LISTED: (usize, usize) = (30, 5);

impl Report {
    pub(super) fn force_in_words(&self) -> String {
        let [kd, mu2, mu3] = [self.kd_pa * 1e-6, self.mu2, self.mu3].map(|it| significant(it, 4));
        let list = |names: &[String]| {
            if names.is_empty() {
                "none".to_owned()
            } else {
                names.join(", ")
            }
        };
        let source = self
            .calibration
            .as_ref()
            .map_or("Not calibrated".to_owned(), |fit| {
                format!(
                    "Fitted on {}: {}; held: {}",
                    fit.clamping,
                    list(&fit.fitted),
                    list(&fit.held)
                )
            });
        format!("kd = {kd} N/mm², mu2 = {mu2}, mu3 = {mu3}. {source}.")
    }
}

/// Who is quietest, and how sure that is.
pub(super) fn verdict(ranking: &[Standing]) -> String {
    let best = &ranking[0];
    match &best.too_close_to[..] {
        _ if best.chatter => "every candidate chatters".to_owned(),
        [] if ranking.len() == 1 => format!("{}, the only candidate", best.name),
        [] => format!("{}, clearly", best.name),
        close => {
            let more = close.len().saturating_sub(LISTED.1);
            let more = if more > 0 {
                format!(" and {more} more")
            } else {
                String::new()
            };
            let names = close[..close.len().min(LISTED.1)].join(", ");
            format!("{}, but too close to call against {names}{more}", best.name)
        }
    }
}

fn cell(standing: &Standing) -> String {
    match standing.rms_m * 1e6 {
        f64::INFINITY => "runs away".to_owned(),
        rms if standing.chatter => format!("chatter {rms:.3}"),
        rms => format!("{rms:.3}"),
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(note) = &self.note {
            writeln!(f, "{note}\n")?;
        }
        writeln!(f, "{}", self.force_in_words())?;
        for it in self.calibration.iter().flat_map(|fit| &fit.measurements) {
            let (measured, simulated) = (Length(it.measured_rms_m), Length(it.simulated_rms_m));
            writeln!(
                f,
                "  {}: measured {measured}, simulated {simulated}",
                it.zone
            )?;
        }

        let (axis, cutoff) = (self.direction, self.high_pass_hz);
        writeln!(
            f,
            "\nSimulated RMS between tool and part in µm, along {axis} and above {cutoff} Hz:"
        )?;
        let mut rows = vec![headings("quietest first")];
        rows[0].extend(self.zones.iter().map(|zone| zone.zone.name.clone()));
        rows[0].push("range of the worst".to_owned());
        for overall in self.ranking.iter().take(LISTED.0) {
            let standings = self.zones.iter().flat_map(|zone| &zone.ranking);
            let mut row = vec![overall.name.clone()];
            row.extend(
                standings
                    .filter(|it| it.candidate == overall.candidate)
                    .map(cell),
            );
            if overall.rms_m.is_finite() {
                row.push(format!(
                    "{:.3} to {:.3}",
                    overall.low_m * 1e6,
                    overall.high_m * 1e6
                ));
            }
            rows.push(row);
        }
        write_figures(f, &rows)?;
        if self.ranking.len() > LISTED.0 {
            writeln!(f, "  The rest are in the CSV file.")?;
        }

        writeln!(f)?;
        for it in self.zones.iter().filter(|_| self.zones.len() > 1) {
            writeln!(f, "Quietest in {}: {}.", it.zone.name, verdict(&it.ranking))?;
        }
        writeln!(f, "Quietest by its worst zone: {}.", verdict(&self.ranking))?;
        let change = self
            .candidates
            .iter()
            .map(|candidate| candidate.step_change)
            .fold(0.0, f64::max);
        if !self.ranking[0].chatter {
            writeln!(
                f,
                "Halving the step changed no RMS of a stable cut by more than {}%.",
                significant(change * 100.0, 2)
            )?;
        }
        for warning in &self.warnings {
            writeln!(f, "Warning: {warning}.")?;
        }
        written(f, &self.files)
    }
}
