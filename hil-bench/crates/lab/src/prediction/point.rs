//! The prediction at one speed and depth.

use std::fmt;

use serde::Serialize;
use sim_core::stability::{Equivalent, EquivalentKind, Kind, Refusal};
use units::{Damping, Length, Mass, Speed, Stiffness, significant};

use super::lobes::{Sampling, UnstableBand};
use super::{Finish, Prediction};

#[derive(Debug, Clone, Copy, Serialize)]
struct Substitute {
    kind: EquivalentKind,
    jerk_kg_s: f64,
    mass_kg: f64,
    damping_n_s_per_m: f64,
    stiffness_n_per_m: f64,
}

impl From<Equivalent> for Substitute {
    fn from(it: Equivalent) -> Self {
        Self {
            kind: it.kind,
            jerk_kg_s: it.jerk,
            mass_kg: it.mass,
            damping_n_s_per_m: it.damping,
            stiffness_n_per_m: it.stiffness,
        }
    }
}

/// The stability of a cut as it is set.
#[derive(Debug, Clone, Serialize)]
pub struct PointReport {
    speed_rpm: f64,
    depth_m: f64,
    /// Whether vibration at this depth does not grow.
    pub stable: bool,
    /// Whether any motion repeats with the teeth at this depth. If none does, the cut chatters.
    steady_cut: bool,
    /// The growth in a tooth period at this depth, if there is a steady cut.
    pub modulus: Option<f64>,
    /// The kind of that multiplier.
    pub dominant_kind: Kind,
    #[serde(flatten)]
    finish: Finish,
    /// The lowest unstable depth, if there is one up to the greatest depth.
    pub critical_depth_m: Option<f64>,
    /// How stability is lost there; without a critical depth, the dominant kind.
    pub kind: Kind,
    unstable: Vec<UnstableBand>,
    max_depth_m: f64,
    sampling: Option<Sampling>,
    equivalent: Option<Substitute>,
}

impl Prediction {
    /// The stability of the cut at its own speed and depth.
    pub fn point(&self) -> Result<PointReport, Refusal> {
        let mut solver = self.solver(self.cut.speed)?;
        let multiplier = match solver.multiplier(self.cut.depth) {
            Err(Refusal::NoSteadyCut { .. }) => None,
            found => Some(found?),
        };
        let kind = multiplier.map_or(Kind::Fold, |multiplier| multiplier.kind);
        let finish = self.finish(&mut solver, self.cut.speed, self.cut.depth)?;
        let unstable = super::lobes::bands(&mut solver)?;
        Ok(PointReport {
            speed_rpm: Speed(self.cut.speed).rpm(),
            depth_m: self.cut.depth,
            stable: multiplier.is_some_and(|multiplier| multiplier.modulus <= 1.0 + 1e-12),
            steady_cut: multiplier.is_some(),
            modulus: multiplier.map(|it| it.modulus),
            dominant_kind: kind,
            finish,
            critical_depth_m: unstable.first().map(|band| band.from_m),
            kind: unstable.first().map_or(kind, |band| band.kind),
            unstable,
            max_depth_m: self.options.max_depth,
            sampling: solver.sampling_ratio().map(Sampling::from),
            equivalent: solver.equivalent().map(Substitute::from),
        })
    }
}

impl fmt::Display for PointReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = if self.stable { "Stable" } else { "Chatter" };
        writeln!(
            f,
            "{verdict} at {} and {}",
            Speed::from_rpm(self.speed_rpm),
            Length(self.depth_m)
        )?;
        match self.modulus.map(|it| significant(it, 5)) {
            Some(modulus) => writeln!(
                f,
                "  modulus         {modulus} a tooth ({})",
                self.dominant_kind.name()
            )?,
            None => writeln!(
                f,
                "  no steady cut   no motion was found that repeats with the teeth"
            )?,
        }
        write!(f, "{}", self.finish)?;
        match self.critical_depth_m {
            Some(depth) => writeln!(
                f,
                "  critical depth  {} ({})",
                Length(depth),
                self.kind.name()
            )?,
            None => writeln!(
                f,
                "  critical depth  none up to {}",
                Length(self.max_depth_m)
            )?,
        }
        for (index, band) in self.unstable.iter().enumerate() {
            if let Some(from) = band.to_m {
                let to = self
                    .unstable
                    .get(index + 1)
                    .map_or(self.max_depth_m, |next| next.from_m);
                writeln!(
                    f,
                    "  stable again    from {} to {}",
                    Length(from),
                    Length(to)
                )?;
            }
        }
        if let Some(Sampling {
            samples,
            teeth,
            period_error,
        }) = self.sampling
        {
            write!(f, "  samples a tooth {samples}/{teeth}")?;
            if period_error.abs() > 1e-9 {
                write!(
                    f,
                    ", which changes the support's period by {period_error:.1e}"
                )?;
            }
            writeln!(f)?;
        }
        if let Some(it) = self.equivalent {
            let name = match it.kind {
                EquivalentKind::Underdamped => "underdamped".to_owned(),
                EquivalentKind::Overdamped => "overdamped".to_owned(),
                EquivalentKind::ThirdOrder => {
                    format!("third order, j = {} kg·s", significant(it.jerk_kg_s, 4))
                }
            };
            let (mass, damping, stiffness) = (
                Mass(it.mass_kg),
                Damping(it.damping_n_s_per_m),
                Stiffness(it.stiffness_n_per_m),
            );
            writeln!(
                f,
                "  substitute      {name}, m = {mass}, c = {damping}, k = {stiffness}"
            )?;
        }
        Ok(())
    }
}
