use std::io::Write;
use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::{RngAlgorithm, TestRng, TestRunner};

use super::*;
use crate::config::{Document, Setup};
use crate::session::{self, Batch, Options};

/// The header and the batches of the main job, with a stall and a change in it.
fn run() -> (Header, Vec<Arc<Batch>>) {
    let events = r#"event=[{at="5 ms", fault="loop-stall", duration="0.3 ms"}, {at="15 ms", set={"support.enabled"=true}}]"#;
    let document = Document::open("robot-assisted")
        .unwrap()
        .overridden(&[events, "loop.duration=40 ms"]);
    let setup = Setup::new(document.unwrap()).unwrap();
    let options = Options::default();
    let recorded = session::run(&setup, &options, |session| {
        let header = Header::new(&setup, session.analysis().coefficients(), &options.rig, &[]);
        Ok((
            header,
            std::iter::from_fn(|| session.next_batch()).collect(),
        ))
    });
    recorded.unwrap().0
}

fn written(header: &Header, batches: &[Arc<Batch>]) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut recorder = Recorder::create(file.path(), header.clone(), true).unwrap();
    assert!(batches.iter().all(|batch| recorder.record(batch)));
    recorder
        .finish(&serde_json::json!({"verdict": "stable"}))
        .unwrap();
    file
}

#[test]
fn what_is_written_reads_back() {
    let (header, batches) = run();
    let recording = Recording::open(written(&header, &batches).path()).unwrap();
    assert!(recording.is_complete() && recording.gaps().is_empty());
    assert_eq!((recording.header(), recording.cycles()), (&header, 400));
    assert_eq!(recording.summary().unwrap()["verdict"], "stable");
    let read = recording
        .preflight_batches()
        .chain(recording.batches(0..400));
    assert!(batches[0].preflight.is_some());
    for (read, batch) in read.zip(&batches) {
        let mut expected = batch.preflight.as_deref().unwrap_or(batch).clone();
        expected
            .samples
            .iter_mut()
            .for_each(|sample| sample.predicted = Default::default());
        assert!(read.unwrap() == expected);
    }
    let firsts: Vec<u64> = recording
        .blocks(199..201)
        .map(|block| block.unwrap().first_sample)
        .collect();
    assert_eq!(firsts, [1000, 2000]);
}

#[test]
fn a_cut_off_or_damaged_file_never_panics_and_keeps_its_whole_batches() {
    let (header, batches) = run();
    let file = written(&header, &batches);
    let bytes = std::fs::read(file.path()).unwrap();
    let config = ProptestConfig {
        cases: 300,
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    let mut runner =
        TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let damage = (
        0..bytes.len(),
        prop::collection::vec((0..15_000_usize, any::<u8>()), 1..4),
    );
    let checked = runner.run(&damage, |(length, changes)| {
        std::fs::write(file.path(), &bytes[..length]).unwrap();
        if let Ok(recording) = Recording::open(file.path()) {
            // Four batches of 100 cycles make up the file, with the header and commands.
            let kept = recording.cycles() + 100 * recording.preflight_batches().count() as u64;
            prop_assert!(kept + 250 >= (100 * batches.len() * length / bytes.len()) as u64);
            prop_assert!(
                !recording.is_complete()
                    && replay(&recording, &[], |_, _| Ok(())).unwrap().identical
            );
        } else {
            prop_assert!(length < 10_000);
        }
        let mut damaged = bytes.clone();
        changes
            .into_iter()
            .for_each(|(place, byte)| damaged[place] = byte);
        std::fs::write(file.path(), damaged).unwrap();
        if let Ok(recording) = Recording::open(file.path()) {
            let _ = replay(&recording, &[], |_, _| Ok(()));
        }
        Ok(())
    });
    checked.unwrap();
}

/// A file that waits for `gate` to close before its first write, and holds `room` bytes.
struct Disk {
    file: std::fs::File,
    gate: crossbeam_channel::Receiver<()>,
    room: usize,
}

impl Write for Disk {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        let _ = self.gate.recv();
        if self.room == 0 {
            return Err(std::io::Error::from_raw_os_error(libc::ENOSPC));
        }
        let count = self.file.write(&bytes[..bytes.len().min(self.room)])?;
        self.room -= count;
        Ok(count)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_full_disk_is_reported_and_keeps_what_fitted() {
    let (header, batches) = run();
    let file = tempfile::NamedTempFile::new().unwrap();
    let disk = Disk {
        file: file.reopen().unwrap(),
        gate: crossbeam_channel::bounded(0).1,
        room: 90_000,
    };
    let mut recorder = Recorder::to(disk, file.path(), header, true).unwrap();
    batches
        .iter()
        .filter(|batch| batch.preflight.is_none())
        .for_each(|batch| _ = recorder.record(batch));
    assert!(
        recorder
            .finish(&0)
            .unwrap_err()
            .to_string()
            .contains("No space left")
    );
    assert_eq!(Recording::open(file.path()).unwrap().cycles(), 200);
}

#[test]
fn a_stalled_disk_leaves_a_counted_gap_and_holds_nothing_up() {
    let (header, batches) = run();
    let file = tempfile::NamedTempFile::new().unwrap();
    let (stall, gate) = crossbeam_channel::bounded(0);
    let disk = Disk {
        file: file.reopen().unwrap(),
        gate,
        room: usize::MAX,
    };
    let mut recorder = Recorder::to(disk, file.path(), header, false).unwrap();
    let last = batches.last().unwrap();
    let one_cycle = |cycle: u64| {
        let (record, durations) = last.cycles[0];
        Arc::new(Batch {
            samples_per_cycle: 10,
            cycles: vec![(
                controller::record::CycleRecord { cycle, ..record },
                durations,
            )],
            samples: last.samples[..10].into(),
            notes: Vec::from_iter((cycle == 280).then(|| (cycle, "kept".to_owned()))),
            ..Batch::default()
        })
    };
    assert!((0..300).all(|cycle| recorder.record(&one_cycle(cycle))));
    assert_eq!(recorder.dropped_cycles(), 44);
    drop(stall);
    let mut next = 300;
    while recorder.dropped_cycles() == next - 256 {
        std::thread::sleep(std::time::Duration::from_millis(1));
        assert!(recorder.record(&one_cycle(next)));
        next += 1;
    }
    recorder.finish(&0).unwrap();

    let recording = Recording::open(file.path()).unwrap();
    assert_eq!(recording.gaps(), std::slice::from_ref(&(256..next - 1)));
    assert_eq!(
        recording.batches(256..next).next().unwrap().unwrap().notes,
        [(280, "kept".to_owned())]
    );
}
