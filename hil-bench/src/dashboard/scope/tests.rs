use std::f64::consts::TAU;
use std::ops::Range;

use controller::Settings;
use controller::io::Trouble;
use controller::record::{CycleRecord, Sample};
use lab::config::{Document, Setup};
use lab::session::Batch;

use super::{MAX_SAMPLES, Scope};

/// 100 kHz in cycles of ten samples, and four teeth at 30,000 rpm: one in 50 samples.
fn settings() -> Settings {
    let setup = Setup::new(Document::open("dummy-tool").unwrap()).unwrap();
    setup.runnable().unwrap().settings
}

fn batch(cycles: Range<u64>, signal: impl Fn(u64) -> f64) -> Batch {
    let record = |cycle| CycleRecord {
        cycle,
        // The teeth enter half a sample after every fiftieth.
        spindle_angle: (TAU * (10.0 * cycle as f64 - 0.5) / 200.0).rem_euclid(TAU),
        spindle_speed: TAU * 500.0,
        ..CycleRecord::default()
    };
    let sample = |index| {
        let mut sample = Sample::default();
        sample.reading.position.0[0] = signal(index);
        sample
    };
    Batch {
        samples_per_cycle: 10,
        samples: (10 * cycles.start..10 * cycles.end).map(sample).collect(),
        cycles: cycles
            .map(|cycle| (record(cycle), Default::default()))
            .collect(),
        ..Batch::default()
    }
}

fn feed(scope: &Scope, cycles: Range<u64>, signal: impl Fn(u64) -> f64) {
    for first in cycles.clone().step_by(97) {
        scope.take(&batch(first..cycles.end.min(first + 97), &signal));
    }
}

fn live(cycles: u64, signal: impl Fn(u64) -> f64) -> Scope {
    let scope = Scope::live(&settings());
    feed(&scope, 0..cycles, signal);
    scope
}

fn spikes(index: u64) -> f64 {
    match index {
        12_345 => 7.0,
        12_346 => -3.0,
        _ => 0.0,
    }
}

#[test]
fn a_peak_of_one_sample_survives_any_decimation_in_its_place() {
    // Long enough for the envelope to merge its bins, and for the peak's samples to be gone.
    let scope = live(450_000, spikes);
    for window in [0..4_500_000, 3..70_001, 12_001..13_000, 12_345..12_347] {
        for columns in [1, 7, 1000] {
            let trace = scope.trace(window.clone(), columns).unwrap();
            let column = |sample: f64| ((sample * 1e-5 - trace.start_s) / trace.step_s) as usize;
            let x = &trace.channels["x_m"];
            assert_eq!(x.max[column(12_345.5)], 7.0);
            assert_eq!(x.min[column(12_346.5)], -3.0);
            assert_eq!(x.max.iter().sum::<f32>(), 7.0);
            assert!(x.max.len() as u64 <= columns + 1);
        }
    }
    let kept: u64 = scope
        .store()
        .recent
        .iter()
        .map(|it| it.end() - it.first)
        .sum();
    assert!(kept < MAX_SAMPLES + 970, "{kept}");
}

#[test]
fn a_hold_keeps_single_samples_while_the_run_goes_on() {
    let scope = live(2000, spikes);
    scope.hold();
    feed(&scope, 2000..120_000, spikes);
    let trace = scope.trace(12_344..12_348, 100).unwrap();
    assert_eq!(trace.channels["x_m"].max, [0.0, 7.0, -3.0, 0.0]);
    assert!(scope.trace(30_000..30_004, 100).unwrap().samples_per_column > 1);
}

#[test]
fn a_cycle_without_inputs_is_a_gap_and_not_a_zero() {
    let scope = Scope::live(&settings());
    let mut first = batch(0..3, |_| 1.0);
    first.cycles[1].0.trouble = Some(Trouble::NoReply);
    scope.take(&first);
    scope.take(&batch(4..5, |_| 1.0));
    let x = &scope.trace(0..50, 5).unwrap().channels["x_m"];
    let known: Vec<_> = x.min.iter().map(|it| *it == 1.0).collect();
    assert_eq!(known, [true, false, true, false, true]);
    assert!(x.min[1].is_nan() && x.min[3].is_nan());
}

#[test]
fn a_recording_zooms_before_it_has_been_surveyed() {
    let scope = Scope::recorded(
        &settings(),
        6_000_000,
        Box::new(|cycles, visit| {
            visit(&batch(cycles, spikes));
            Ok(())
        }),
    );
    let trace = scope.trace(scope.window(Some(0.12348), 4e-5), 100).unwrap();
    assert_eq!(trace.channels["x_m"].min, [0.0, 7.0, -3.0, 0.0]);
}

#[test]
fn triggers_find_the_level_and_the_tooth() {
    let scope = live(5000, spikes);
    let sample = |time: Option<f64>| time.map(|it| (it * 1e5).round() as u64);
    let level = |after, level| sample(scope.find_level(after, 0, level).unwrap().time_s);
    assert_eq!(level(0.0, 5.0), Some(12_345));
    assert_eq!(level(0.0, -2.0), Some(12_346));
    assert_eq!(level(0.0, 8.0), None);
    assert_eq!(level(0.12345, 5.0), None);
    assert_eq!(
        sample(scope.find_tooth(0.0102, 4).unwrap().time_s),
        Some(1051)
    );
}

#[test]
fn the_spectrum_gives_a_sine_its_frequency_and_amplitude() {
    let scope = live(5000, |it| {
        1e-5 + 3e-6 * (TAU * 3183.0 * it as f64 * 1e-5).sin()
    });
    let spectrum = scope.spectrum(0..50_000, 0, &settings()).unwrap();
    let lines = spectrum.frequency_hz.iter().zip(&spectrum.amplitude);
    let (frequency, amplitude) = lines.max_by(|a, b| a.1.total_cmp(b.1)).unwrap();
    assert!((frequency - 3183.0).abs() < 1.0, "{frequency}");
    assert!((amplitude / 3e-6 - 1.0).abs() < 0.04, "{amplitude}");
    assert!((spectrum.tooth_frequency_hz.unwrap() - 2000.0).abs() < 1e-6);
}

#[test]
fn a_flip_alternates_from_tooth_to_tooth() {
    // One and a half waves in a tooth period, at its steepest where a tooth enters.
    let wave = |sample: f64| (TAU * 1.5 * sample / 50.0 + 0.3).sin();
    let scope = live(100, |it| wave(it as f64));
    let strobe = scope.strobe(0..1000, 0, &settings()).unwrap();
    assert_eq!(strobe.value.len(), 20);
    for (tooth, value) in strobe.value.iter().enumerate() {
        let sign = if tooth % 2 == 0 { 1.0 } else { -1.0 };
        assert!(
            (f64::from(*value) - sign * wave(0.5)).abs() < 0.005,
            "{value}"
        );
    }
}
