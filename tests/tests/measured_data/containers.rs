//! MAT, HDF5, NumPy, TDMS and WAV files.

use std::process::Command;

use end_to_end::{bench, repository};
use formats::{Domain, ReadOptions};
use serde_json::Value;

use crate::{assert_refused, assert_says, assert_within, case, damage, list, number, read};

fn words(values: &[u32]) -> Vec<u8> {
    values
        .iter()
        .flat_map(|value| value.to_le_bytes())
        .collect()
}

fn text(text: &str) -> Vec<u8> {
    [&words(&[text.len() as u32]), text.as_bytes()].concat()
}

fn tdms_segment(contents: u32, metadata: &[u8], data: &[u8]) -> Vec<u8> {
    let (start, end) = (metadata.len() as u32, (metadata.len() + data.len()) as u32);
    [
        b"TDSm",
        &words(&[contents, 4713, end, 0, start, 0])[..],
        metadata,
        data,
    ]
    .concat()
}

/// Two channels of raw counts as DAQmx logs them, with a scale of 2 × count + 1 on the first, and
/// a second segment that has nothing but data.
fn daqmx() -> Vec<u8> {
    let double = |name, value: f64| [text(name), words(&[10]), value.to_le_bytes().into()].concat();
    let channel = |name, offset, properties: &[Vec<u8>]| {
        let index = [0x1269, u32::MAX, 1, 2, 0, 1, 3, 0, offset, 0, 0, 1, 4];
        let count = words(&[properties.len() as u32]);
        [text(name), words(&index), count, properties.concat()].concat()
    };
    let scaled = [
        double("wf_increment", 1e-3),
        double("NI_Number_Of_Scales", 2.0),
        [
            text("NI_Scale[1]_Scale_Type"),
            words(&[0x20]),
            text("Linear"),
        ]
        .concat(),
        double("NI_Scale[1]_Linear_Slope", 2.0),
        double("NI_Scale[1]_Linear_Y_Intercept", 1.0),
        double("NI_Scale[1]_Linear_Input_Source", 0.0),
    ];
    let channels = [channel("/'g'/'a'", 0, &scaled), channel("/'g'/'b'", 2, &[])];
    let counts = |counts: [i16; 4]| counts.map(i16::to_le_bytes).concat();
    let metadata = [words(&[2]), channels.concat()].concat();
    [
        tdms_segment(0xae, &metadata, &counts([1, 10, -2, 20])),
        tdms_segment(0xa8, &[], &counts([3, 30, 4, 40])),
    ]
    .concat()
}

/// Two channels of 24 bits in the extensible form.
fn wave() -> Vec<u8> {
    let format = [0x2_fffe, 8000, 48_000, 0x18_0006, 0x18_0016, 3, 1, 0, 0, 0];
    let data = [0, 0, 0x40, 0, 0, 0x80, 0, 0, 0xe0, 0, 0, 0];
    let chunks = [
        &b"RIFF\0\0\0\0WAVEfmt "[..],
        &words(&[40]),
        &words(&format),
        b"data",
    ];
    [&chunks.concat()[..], &words(&[12]), &data].concat()
}

fn mat_4() -> Vec<u8> {
    let values = [1f32, 2.0, 3.0, -1.0, -2.0, -3.0]
        .map(f32::to_le_bytes)
        .concat();
    [&words(&[10, 3, 1, 1, 2])[..], b"H\0", &values].concat()
}

fn npy(description: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header =
        format!("{{'descr': {description}, 'fortran_order': False, 'shape': {shape}, }}\n");
    let length = (header.len() as u16).to_le_bytes();
    [b"\x93NUMPY\x01\0", &length[..], header.as_bytes(), data].concat()
}

pub fn seeds() -> [Vec<u8>; 4] {
    let fields = "[('t', '<m8[ms]'), ('x', '>i2', (2,)), ('name', '<U1')]";
    [daqmx(), wave(), mat_4(), npy(fields, "(3,)", &[1; 48])]
}

#[test]
fn raw_daqmx_counts_are_scaled_and_a_file_that_was_not_closed_keeps_its_data() {
    let whole = daqmx();
    let data = read(&whole);
    assert_eq!(data.channels[0].values, [3.0, -3.0, 7.0, 9.0]);
    assert_eq!(data.channels[1].values, [10.0, 20.0, 30.0, 40.0]);
    assert_within(data.sample_rate(&data.channels[0]).unwrap(), 1e3, 1e-12);
    let cut = read(&whole[..whole.len() - 3]);
    assert_eq!(cut.channels[0].values, [3.0, -3.0, 7.0]);
    assert_says(&cut.warnings.concat(), "cut off");
}

#[test]
fn sound_is_in_shares_of_full_scale() {
    let data = read(wave());
    assert_eq!(data.channels[0].values, [0.5, -0.25]);
    assert_eq!(data.channels[1].values, [-1.0, 0.0]);
    assert_within(data.sample_rate(&data.channels[1]).unwrap(), 8000.0, 1e-12);
}

#[test]
fn a_spectrum_without_frequencies_names_the_flag_that_gives_them() {
    let bench = bench!();
    bench.write("h.mat", mat_4());
    assert_says(&bench.refusal(&["modes", "h.mat"]), "--frequency-step");
    let flags = ["--frequency-step", "2 Hz", "--frequency-start", "10 Hz"];
    let found = bench.json(&[&["inspect", "h.mat"], &flags[..]].concat());
    let channel = &found["channels"][0];
    assert_eq!(
        (&channel["axis"], number(&channel["axis_last"])),
        (&"frequency".into(), 14.0)
    );
    assert_eq!(channel["last"], serde_json::json!([3.0, -3.0]));
}

#[test]
fn absurd_and_cut_off_containers_are_refused() {
    assert_refused(
        npy("'<f8'", "(1000000000000, 1000000000000)", &[0; 64]),
        "cut off",
    );
    assert_refused(npy("'|O'", "(2,)", &[0; 64]), "pickled Python objects");
    for name in ["record.mat", "frf.mat", "record.npy"] {
        assert_refused(&std::fs::read(case(name)).unwrap()[..3000], "cut off");
    }
    assert_refused(
        &std::fs::read(case("record.h5")).unwrap()[..3000],
        "HDF5 file cannot be",
    );
    // A compressed variable, in one stored block, whose tag claims 4 GB.
    let header = &std::fs::read(case("frf.mat")).unwrap()[..128];
    let packed = [&b"\x78\x01\0\x08\0\xf7\xff"[..], &words(&[14, u32::MAX])].concat();
    assert_refused(
        [header, &words(&[15, 15]), &packed].concat(),
        "2048 MiB once it is unpacked",
    );
}

/// `MUTATIONS=300000` makes a longer search.
#[test]
#[ignore = "needs Python with SciPy, h5py, NumPy and npTDMS"]
fn files_of_other_libraries_read_back_equal_and_survive_mutation() {
    let bench = bench!();
    let script = repository("tests/tests/measured_data/write_containers.py");
    let output = Command::new("python3")
        .arg(script)
        .arg(bench.path(""))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let expected: Value = serde_json::from_slice(&output.stdout).unwrap();
    let mut seeds = Vec::new();
    for (file, channels) in expected.as_object().unwrap() {
        let data = ReadOptions::default().read(&bench.path(file)).unwrap();
        assert_eq!(
            data.channels.len(),
            list(channels).len(),
            "{file}: {}",
            data.names()
        );
        for expected in list(channels) {
            let channel = data.channel(expected["name"].as_str().unwrap()).unwrap();
            let place = format!("{file}: {}", channel.name);
            let numbers = |key: &str| {
                expected[key]
                    .as_array()
                    .map(|it| it.iter().map(number).collect())
            };
            assert_eq!(Some(channel.values.clone()), numbers("real"), "{place}");
            assert_eq!(channel.imaginary, numbers("imaginary"), "{place}");
            assert_eq!(channel.unit, expected["unit"].as_str().unwrap(), "{place}");
            let domain = match channel.abscissa.domain {
                Domain::Time => "time",
                Domain::Frequency => "frequency",
                Domain::Other => "none",
            };
            assert_eq!(domain, expected["axis"][0], "{place}");
            assert_within(channel.position(0), number(&expected["axis"][1]), 1e-9);
            assert_within(channel.step().unwrap(), number(&expected["axis"][2]), 1e-9);
        }
        seeds.push(std::fs::read(bench.path(file)).unwrap());
    }
    assert!(seeds.len() > 30);
    let matrices = formats::read_matrices(&bench.path("matrix-5.mat")).unwrap();
    let first = ReadOptions::default()
        .read(&bench.path("matrix-5.mat"))
        .unwrap();
    assert_eq!(matrices[0].shape, [60, 2]);
    assert_eq!(matrices[0].values[3], first.channels[1].values[1]);
    let count = std::env::var("MUTATIONS").map_or(4000, |count| count.parse().unwrap());
    damage::mutate_and_read(&seeds, count);
}
