//! The page on a recording. It opens from the index alone, and zooms by seeking; the overview
//! and the verdicts fill in as two threads pass over the file.

use std::sync::Arc;
use std::time::Instant;

use lab::error::Result;
use lab::interrupt;
use lab::recording::Recording;
use lab::session::Analysis;

use super::lobes::LobeCache;
use super::monitor::Monitor;
use super::scope::{Channel, Scope};
use super::server::Server;
use super::status::{Mode, Phase};
use super::{Address, REFRESH, orders};

/// Serves `recording` at `address` until a signal arrives.
pub fn view(recording: Recording, address: &Address) -> Result<()> {
    let coefficients = recording.coefficients()?;
    if recording.cycles() == 0 {
        return Err(recording.error("it holds no samples"));
    }
    let settings = coefficients.settings();
    let recording = Arc::new(recording);
    let file = recording.clone();
    let scope = Arc::new(Scope::recorded(
        settings,
        recording.cycles(),
        Box::new(move |cycles, visit| {
            file.batches(cycles)
                .try_for_each(|it| it.map(|it| visit(&it)))
        }),
    ));
    let (name, rig) = (
        recording.header().name.clone(),
        recording.header().rig.clone(),
    );
    let mut monitor = Monitor::new(
        Mode::View,
        name,
        rig,
        &coefficients.specification(),
        scope.channels(),
    );
    let status = &mut monitor.status;
    status.length_s = Some(recording.cycles() as f64 * settings.timing.period);
    status.dropped_cycles = recording.gaps().iter().map(|gap| gap.end - gap.start).sum();
    if !recording.is_complete() {
        status.problem = Some("the file is cut off or damaged; this is what could be read".into());
    }
    // The set-up may name files that have gone, and adds only what is switched off.
    let setup = recording.setup(&[]).ok();
    let model = setup.as_ref().map(|setup| setup.model());
    monitor.read_knobs(model);
    let cut = settings.cut.or(model.and_then(|model| model.described_cut));
    let (lobes, sender) = (LobeCache::new(cut, None)?, orders::channel(Mode::View).1);
    interrupt::catch();
    let server = Server::start(address, monitor.snapshot(), scope.clone(), lobes, sender)?;
    crate::console::line("Ctrl-C ends it.");

    let mut analysis = Analysis::new(&coefficients).along(model);
    let surveyed = std::thread::scope(|threads| {
        threads.spawn(|| outline(&recording, &scope));
        let mut refreshed = Instant::now();
        let batches = recording.batches(0..u64::MAX);
        batches
            .take_while(|_| !interrupt::requested())
            .try_for_each(|batch| {
                let batch = batch?;
                analysis.take(&batch);
                monitor.take(&batch, &recording.header().devices);
                if refreshed.elapsed() >= 2 * REFRESH {
                    monitor.read_analysis(&analysis);
                    server.publish(monitor.snapshot());
                    refreshed = Instant::now();
                }
                Result::Ok(())
            })
    });
    if let Err(error) = surveyed {
        tracing::warn!("{error}");
        monitor.status.problem = Some(error.to_string());
    }
    monitor.read_knobs(model);
    monitor.read_analysis(&analysis);
    monitor.status.phase = Phase::Ended;
    server.publish(monitor.snapshot());
    while !interrupt::requested() {
        std::thread::sleep(REFRESH);
    }
    Ok(())
}

/// Fills the scope's envelope from the samples alone, which is far quicker than the verdicts.
fn outline(recording: &Recording, scope: &Scope) {
    let place = |channel: &Channel| {
        let name = match channel {
            Channel::Displacement(axis) => format!("displacement_{axis}"),
            Channel::Force(axis) => format!("force_{axis}"),
            Channel::Support => "support_force".to_owned(),
            Channel::Sensor => "sensed_force".to_owned(),
        };
        recording
            .header()
            .channels
            .iter()
            .position(|channel| channel.name == name)
    };
    let places: Vec<_> = scope.channels().iter().map(place).collect();
    // Damage is left as a gap here, and reported by the other pass.
    let blocks = recording.blocks(0..u64::MAX).flatten();
    for block in blocks.take_while(|_| !interrupt::requested()) {
        let column = |place: &Option<usize>| match place {
            Some(place) => block.columns[*place].iter().map(|it| *it as f32).collect(),
            None => vec![f32::NAN; block.columns[0].len()],
        };
        scope.outline(
            block.first_sample,
            &places.iter().map(column).collect::<Vec<_>>(),
        );
    }
}
