//! The comparison of the laws: its table, its chart, and the set-up that it recommends.

use std::cmp::Ordering;
use std::fmt;
use std::ops::Range;
use std::path::PathBuf;

use plot::{Axis, Color, Figure, Layer, Panel};
use rayon::prelude::*;
use serde::Serialize;
use sim_core::stability::System;
use sim_core::stability::tuning::{Case, Goal, Search};
use units::{Length, Speed, significant};

use super::bench::Bench;
use super::rewrite::{self, Keys, Trial};
use crate::config::{LawName, Setup};
use crate::error::Result;
use crate::interrupt;
use crate::output::{Cell, Files, write_columns};
use crate::prediction::margins::MarginReport;
use crate::prediction::{in_parallel, watched};

/// The depths of a law are solved no finer than this.
const TOLERANCE: f64 = 1e-3;
/// A cut that is deeper than this share of its limit is made lighter in the written set-up.
const OF_LIMIT: f64 = 0.9;
/// How often the written set-up's depth is halved, if its trial goes wrong.
const RETRIES: i32 = 2;

/// The lowest critical depth at one speed, over the uncertainty.
#[derive(Debug, Clone, Copy, Serialize)]
struct Point {
    speed_rpm: f64,
    /// None if the cut is stable to the greatest depth.
    critical_depth_m: Option<f64>,
}

/// One law at its best settings. docs/support.md describes each key.
#[derive(Debug, Clone, Serialize)]
pub(super) struct Outcome {
    /// The law's name, or `none`.
    law: &'static str,
    worst_depth_m: Option<f64>,
    worst_speed_rpm: Option<f64>,
    worst_frequency_error: Option<f64>,
    worst_position_m: Option<f64>,
    force_limited_depth_m: Option<f64>,
    usable_depth_m: f64,
    static_stiffness_n_per_m: f64,
    deflection_ratio: f64,
    peak_force_n: f64,
    peak_slew_n_per_s: f64,
    noise_force_n: f64,
    keeps_stiffness: bool,
    margins: Option<MarginReport>,
    tolerates_unknown_modes: bool,
    toml: String,
    boundary: Vec<Point>,
    #[serde(skip)]
    keys: Keys,
    #[serde(skip)]
    system: Box<System>,
    /// The lowest critical depth at the cut's own speed, in m.
    #[serde(skip)]
    depth_at_own_speed: f64,
}

impl Outcome {
    /// Solves `law` with the settings in `keys`, or the structure alone.
    pub fn new(bench: &Bench<'_>, law: Option<LawName>, keys: Keys) -> Result<Self> {
        let name = law.map_or("none", LawName::name);
        let chosen = Vec::from_iter(law.map(|_| ("support.law".to_owned(), name.into())));
        let direction = bench
            .base
            .document()
            .get("support.direction")
            .filter(|_| law.is_some());
        let direction =
            Vec::from_iter(direction.map(|it| ("support.direction".to_owned(), it.clone())));
        let all = [chosen, direction, keys.clone()].concat();
        let setup = rewrite::with(&bench.base, &all)?;
        let system_of = |setup: &Setup| {
            setup
                .runnable()?
                .specification
                .system()
                .map_err(crate::error::Error::input)
        };
        let stretches = bench.stretches.iter();
        let places = (stretches.flat_map(|stretch| &stretch.setups[..2]))
            .chain(bench.stretches.last().map(|last| &last.setups[2]));
        let positions = Vec::from_iter(places.map(|place| place.model().position));
        let systems: Vec<System> = match positions.is_empty() {
            true => vec![system_of(&setup)?],
            false => positions
                .iter()
                .map(|position| system_of(&setup.at(*position)?))
                .collect::<Result<_>>()?,
        };
        let mut goal = bench.request.goal.clone();
        goal.options.tolerance = goal.options.tolerance.max(TOLERANCE);
        let at = |speed: f64| {
            let speeds = vec![speed];
            Goal {
                speeds,
                ..goal.clone()
            }
            .worst_along(&systems)
        };
        let solved = watched(
            &format!("Depths: {name}"),
            goal.speeds.len() as u64,
            |watch| in_parallel(&goal.speeds, watch, at),
        );
        let unsolvable = |refusal| setup.document().unsolvable(refusal);
        let (mut boundary, mut worst) = (Vec::new(), None::<(f64, Case, usize)>);
        for (speed, found) in solved {
            let found = found.map_err(unsolvable)?;
            boundary.push(Point {
                speed_rpm: Speed(speed).rpm(),
                critical_depth_m: found.map(|it| it.0),
            });
            worst = worst
                .into_iter()
                .chain(found)
                .min_by(|a, b| a.0.total_cmp(&b.0));
        }
        let is_whole = boundary.len() == goal.speeds.len();
        let own = is_whole
            .then(|| at(goal.cut.speed))
            .transpose()
            .map_err(unsolvable)?;

        let efforts = systems.par_iter().map(|system| bench.search.effort(system));
        let effort = efforts
            .min_by(|a, b| a.fit.total_cmp(&b.fit))
            .expect("there is a system");
        let carried = effort
            .deepest
            .unwrap_or(if effort.fit < 1.0 { 0.0 } else { f64::INFINITY });
        let critical = worst.map_or(goal.options.max_depth, |worst| worst.0);
        let stiffnesses = |error: f64| {
            systems.iter().flat_map(move |system| {
                let plant = system.detuned(error, 0.0);
                let own =
                    move |(axis, left)| (left, plant.supported.structure.static_stiffness(axis));
                plant.static_stiffnesses().into_iter().map(own)
            })
        };
        let softest = stiffnesses(0.0).min_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1)));
        let (stiffness, alone) = softest.unwrap_or((1.0, 1.0));
        let each = systems
            .par_iter()
            .map(|system| MarginReport::new(system, Some(goal.cut.tooth_period())));
        let each: Vec<_> = each
            .collect::<std::result::Result<_, _>>()
            .map_err(unsolvable)?;
        let is_tolerant = |(margins, system): (&Option<MarginReport>, _)| {
            margins.is_none_or(|margins| {
                margins.unknown_mode_stiffness_n_per_m <= Search::harmless_stiffness(system)
            })
        };
        // Along a pass, the place whose frequencies may move least stands for all.
        let frequency = |place: &usize| each[*place].map_or(-1.0, |margins| margins.frequency);
        let weakest = (0..each.len())
            .min_by(|a, b| frequency(a).total_cmp(&frequency(b)))
            .unwrap_or(0);
        Ok(Self {
            law: name,
            worst_depth_m: worst.map(|it| it.0),
            worst_speed_rpm: worst.map(|it| Speed(it.1.speed).rpm()),
            worst_frequency_error: worst.map(|it| it.1.frequency_error),
            force_limited_depth_m: Some(carried).filter(|it| *it < goal.options.max_depth),
            usable_depth_m: if is_whole { critical.min(carried) } else { 0.0 },
            static_stiffness_n_per_m: stiffness,
            deflection_ratio: alone / stiffness,
            peak_force_n: effort.swing.peak(),
            peak_slew_n_per_s: effort.swing.step / bench.sample,
            noise_force_n: effort.noise,
            keeps_stiffness: stiffnesses(-goal.frequency_uncertainty)
                .all(|(left, own)| left >= (1.0 - 1e-6) * bench.least_stiffness(own)),
            margins: each[weakest],
            tolerates_unknown_modes: each.iter().zip(&systems).all(is_tolerant),
            system: Box::new(systems[weakest]),
            worst_position_m: worst.and_then(|worst| positions.get(worst.2).copied()),
            toml: rewrite::tables(&all),
            boundary,
            keys,
            depth_at_own_speed: own.flatten().map_or(f64::INFINITY, |it| it.0),
        })
    }
}

/// The laws side by side, and the one that is recommended.
#[derive(Debug, Serialize)]
pub struct Comparison {
    laws: Vec<Outcome>,
    recommended: Option<&'static str>,
    setup: Option<PathBuf>,
    trial: Option<Trial>,
    /// What the reader must know.
    #[serde(skip)]
    pub warnings: Vec<String>,
    #[serde(skip)]
    written: Option<Setup>,
    #[serde(skip)]
    goal: Goal,
    #[serde(skip)]
    pass: Option<Range<f64>>,
}

impl Comparison {
    /// Chooses among `laws`, the first of which is no support, and tries the choice. Each law
    /// needs the `shared` keys.
    pub(super) fn new(
        bench: &Bench<'_>,
        shared: Keys,
        laws: Vec<Outcome>,
        warnings: Vec<String>,
    ) -> Result<Self> {
        let request = bench.request;
        let mut comparison = Self {
            laws,
            recommended: None,
            setup: None,
            trial: None,
            warnings,
            written: None,
            goal: request.goal.clone(),
            pass: request.setup.model().pass(),
        };
        let (alone, tuned) = (&comparison.laws[0], &comparison.laws[1..]);
        let usable = tuned.iter().filter(|it| it.usable_depth_m > 0.0);
        // Of equals the first is taken, which is the simplest.
        let allowed = usable.filter(|it| it.keeps_stiffness).rev();
        let warnings = &mut comparison.warnings;
        for soft in tuned.iter().filter(|it| !it.keeps_stiffness) {
            warnings.push(format!("The {} law keeps less static stiffness than is asked for; --min-stiffness allows less.", soft.law));
        }
        let merit = |law: &Outcome| (law.tolerates_unknown_modes, law.usable_depth_m);
        let Some(best) =
            allowed.max_by(|a, b| merit(a).partial_cmp(&merit(b)).unwrap_or(Ordering::Equal))
        else {
            return Ok(comparison);
        };
        for bold in tuned
            .iter()
            .filter(|law| !law.tolerates_unknown_modes && law.usable_depth_m >= best.usable_depth_m)
        {
            let times = bold
                .margins
                .map(|margins| margins.cells()[3].replace('×', ""))
                .unwrap_or_default();
            warnings.push(format!(
                "The {} law can be made unstable by a mode that the model lacks, even one {times} times as stiff as the softest known one. The robust law is shaped against that.",
                bold.law
            ));
        }
        if best.usable_depth_m < 1.05 * alone.usable_depth_m {
            warnings.push(format!("The {} law gains next to nothing here. A shorter latency or a stronger actuator would help.", best.law));
        }

        // The others' settings come too, so that a run can switch to them.
        let mut keys = shared;
        keys.extend(tuned.iter().flat_map(|it| it.keys.clone()));
        keys.push(("support.law".into(), best.law.into()));
        if request.setup.pass_time().is_some()
            && request
                .setup
                .runnable()
                .is_ok_and(|run| run.duration < rewrite::whole_pass(request.setup))
        {
            keys.push((
                "loop.duration".into(),
                format!("{} s", rewrite::whole_pass(request.setup)).into(),
            ));
        }
        let mut written = rewrite::with(&request.setup.without_events(), &keys)?;
        let asked = request.goal.cut.depth;
        let carried = best.force_limited_depth_m.unwrap_or(f64::INFINITY);
        let safe = (OF_LIMIT * best.depth_at_own_speed).min(carried);
        let at = |setup: &Setup, depth: f64| {
            rewrite::with(setup, &[("cut.depth".into(), rewrite::depth(depth))])
        };
        if asked > safe {
            written = at(&written, OF_LIMIT * safe)?;
        }
        let mut trial = Trial::run(&written)?;
        for halvings in 1..=RETRIES {
            if trial.problem.is_none() || interrupt::requested() {
                break;
            }
            let lighter = at(&written, trial.depth_m * 0.5_f64.powi(halvings))?;
            let retried = Trial::run(&lighter)?;
            if retried.problem.is_none() {
                warnings.push(trial.summary());
                (written, trial) = (lighter, retried);
            }
        }
        if trial.depth_m < asked {
            warnings.push(format!(
                "A cut of {} is more than this law can hold, so the written set-up has {}.",
                Length(asked),
                Length(trial.depth_m)
            ));
        }
        if trial.problem.is_some() {
            warnings.push("The written set-up did not run cleanly. Check [limits], and that [plant] describes the plant.".to_owned());
        }
        if let Some(critical) = best.worst_depth_m.filter(|it| *it > 1.05 * carried) {
            warnings.push(format!(
                "Beyond {} the steady cut asks for more force than the actuator has at some speeds. To reach {}, \
                 lower the feed, or give it more range or preload.",
                Length(carried),
                Length(critical)
            ));
        }
        if request.setup.document().get("event").is_some() {
            warnings.push("The written set-up leaves out the timeline.".to_owned());
        }
        comparison.recommended = Some(best.law);
        comparison.trial = Some(trial).filter(|_| !interrupt::requested());
        comparison.written = Some(written);
        Ok(comparison)
    }

    /// Writes the set-up, the chart and the table for the set-up called `name`.
    pub fn write(&mut self, files: &Files, name: &str) -> Result<Vec<PathBuf>> {
        if let Some((setup, law)) = self.written.as_ref().zip(self.recommended) {
            let heading = format!("{name}, with the {law} law tuned for {}.", self.scope());
            self.setup = Some(files.write("toml", rewrite::text(setup, &heading)?)?);
        }
        let header = [
            "law",
            "worst_depth_m",
            "force_limited_depth_m",
            "deflection_ratio",
            "peak_force_n",
            "peak_slew_n_per_s",
            "noise_force_n",
        ];
        let mut table = files.csv("laws.csv", &header)?;
        for it in &self.laws {
            let numbers = [
                it.deflection_ratio,
                it.peak_force_n,
                it.peak_slew_n_per_s,
                it.noise_force_n,
            ];
            let depths = [it.worst_depth_m, it.force_limited_depth_m].map(Cell::from);
            table.row(
                [Cell::from(it.law)]
                    .into_iter()
                    .chain(depths)
                    .chain(numbers.map(Cell::from)),
            )?;
        }
        let written = [files.svg("laws.svg", &self.figure(name))?, table.finish()?];
        let mut written: Vec<_> = self.setup.iter().cloned().chain(written).collect();
        if let Some((best, margins)) = self.best().and_then(|best| Some((best, best.margins?))) {
            let title = format!("The loop of the {} law: {name}", best.law);
            let figure = margins.figure(title, &best.system, Some(self.goal.cut.tooth_period()));
            written.push(files.svg("loop.svg", &figure)?);
        }
        Ok(written)
    }

    fn best(&self) -> Option<&Outcome> {
        self.laws
            .iter()
            .find(|law| Some(law.law) == self.recommended)
    }

    /// The speeds and the uncertainty, in words.
    fn scope(&self) -> String {
        let speeds = &self.goal.speeds;
        let [from, to] =
            [speeds.first(), speeds.last()].map(|it| Speed(it.copied().unwrap_or(0.0)));
        let [frequency, damping] = [
            self.goal.frequency_uncertainty,
            self.goal.damping_uncertainty,
        ];
        let damping =
            (damping > 0.0).then(|| format!(" and damping ±{}%", significant(100.0 * damping, 3)));
        format!(
            "{}{from} to {to}, each frequency ±{}%{}",
            self.pass
                .as_ref()
                .map(|pass| format!(
                    "the pass from {} to {}, ",
                    Length(pass.start),
                    Length(pass.end)
                ))
                .unwrap_or_default(),
            significant(100.0 * frequency, 3),
            damping.unwrap_or_default()
        )
    }

    fn figure(&self, name: &str) -> Figure {
        let highest = |it: &Outcome| {
            let mut depths: Vec<_> = it
                .boundary
                .iter()
                .filter_map(|it| it.critical_depth_m)
                .collect();
            depths.sort_by(f64::total_cmp);
            depths.get(depths.len() * 3 / 4).copied()
        };
        let top = 1.5
            * self
                .laws
                .iter()
                .filter_map(highest)
                .reduce(f64::max)
                .unwrap_or(0.01);
        let depth = Axis::new("Depth of cut", "mm").scaled(1e3).range(0.0, top);
        let mut panel = Panel::new(Axis::new("Spindle speed", "rpm"), depth).height(420);
        let points = |it: &Outcome| -> Vec<_> {
            let point = |it: &Point| (it.speed_rpm, it.critical_depth_m.unwrap_or(2.0 * top));
            it.boundary.iter().map(point).collect()
        };
        let best = self.best();
        if let Some(best) = best {
            let chatter = points(best)
                .into_iter()
                .map(|(speed, depth)| (speed, depth.min(top), top));
            panel.push(
                Layer::band(chatter)
                    .color(Color::Grey)
                    .label(format!("chatter with {}", best.law)),
            );
        }
        let mut figure = Figure::new(format!("Support laws compared: {name}")).note(format!(
            "Predicted: the lowest critical depth at each speed, for {}. Above each line that law chatters.",
            self.scope()
        ));
        for it in &self.laws {
            let place = LawName::ALL.iter().position(|law| law.1 == it.law);
            let color = place.map_or(Color::Black, Color::nth);
            panel.push(
                Layer::line(points(it))
                    .color(color)
                    .width(2.0)
                    .label(it.law),
            );
            if let Some(carried) = it.force_limited_depth_m.filter(|it| *it < top) {
                panel.push(
                    Layer::horizontal(carried)
                        .color(color)
                        .dotted()
                        .label(format!("{}: force runs out", it.law)),
                );
            }
            if place.is_some() {
                let [_, worst, _, deflection, peak, noise] = it.cells();
                figure = figure.note(format!(
                    "{}: worst depth {worst}, static deflection {deflection}, peak force {peak} at {}, noise {noise}.",
                    it.law,
                    Length(self.goal.cut.depth)
                ));
            }
        }
        figure.panel(panel)
    }
}

impl Outcome {
    fn cells(&self) -> [String; 6] {
        let depth = |it: Option<f64>| {
            it.map_or("-".to_owned(), |it| {
                format!("{} mm", significant(1e3 * it, 3))
            })
        };
        let force = |it: f64| format!("{} N", significant((it * 1e3).round() / 1e3, 3));
        [
            self.law.to_owned(),
            depth(self.worst_depth_m),
            depth(self.force_limited_depth_m),
            format!("×{}", significant(self.deflection_ratio, 3)),
            force(self.peak_force_n),
            force(self.noise_force_n),
        ]
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Laws on the model, {}", self.scope())?;
        let peak = format!("force at {}", Length(self.goal.cut.depth));
        let header = [
            "law",
            "worst depth",
            "force runs out",
            "deflection",
            &peak,
            "noise",
        ]
        .map(str::to_owned);
        let rows: Vec<_> = [header]
            .into_iter()
            .chain(self.laws.iter().map(Outcome::cells))
            .collect();
        write_columns(f, &rows)?;
        writeln!(f, "\nWithout a cut, each stays stable with")?;
        let header = [
            "law",
            "each frequency off by",
            "gain up to",
            "phase off by",
            "an unknown mode stiffer by",
        ];
        let margins = self
            .laws
            .iter()
            .filter_map(|law| Some([&[law.law.to_owned()][..], &law.margins?.cells()].concat()));
        write_columns(
            f,
            &Vec::from_iter(
                [header.map(String::from).to_vec()]
                    .into_iter()
                    .chain(margins),
            ),
        )?;
        let Some(best) = self.best() else {
            return writeln!(f, "\nNo law is recommended.\n");
        };
        writeln!(
            f,
            "\nRecommended: {}, for cuts up to {} at any of these speeds\n",
            best.law,
            Length(best.usable_depth_m)
        )?;
        best.margins
            .iter()
            .try_for_each(|margins| writeln!(f, "{margins}"))?;
        best.toml
            .lines()
            .try_for_each(|line| writeln!(f, "{}", format!("    {line}").trim_end()))?;
        self.trial
            .iter()
            .try_for_each(|it| writeln!(f, "\n{}", it.summary()))?;
        writeln!(f)
    }
}
