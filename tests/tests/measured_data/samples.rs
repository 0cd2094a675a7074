//! Other people's files, against other tools' answers.

use std::collections::HashMap;
use std::f64::consts::TAU;

use end_to_end::{bench, sample};
use serde_json::Value;

use crate::{assert_says, assert_within, list, number};

fn path(name: &str) -> String {
    sample(name).display().to_string()
}

fn expected(name: &str) -> Vec<HashMap<String, String>> {
    let text = std::fs::read_to_string(sample(name)).unwrap();
    let mut rows = text.lines().map(|line| line.split(',').map(str::to_owned));
    let header = rows.next().unwrap();
    rows.map(|row| header.clone().zip(row).collect()).collect()
}

#[track_caller]
fn assert_is(found: &Value, expected: &str) {
    match expected.parse::<f64>().unwrap() {
        expected if expected.is_nan() => assert!(found.is_null()),
        expected => assert_within(number(found), expected, 1e-9),
    }
}

#[test]
#[ignore = "needs the sample files in ../shared/samples"]
fn every_uff_sample_gives_its_expected_values() {
    let rows = expected("uff/expected.csv");
    assert_eq!(rows.len(), 22);
    for row in rows {
        let found = bench!().json(&["inspect", &path(&format!("uff/{}", row["file"]))]);
        let [channel] = list(&found["channels"]) else {
            panic!("{found}")
        };
        for (key, column) in [
            ("points", "len"),
            ("sum_abs", "sum_abs"),
            ("axis_last", "x_last"),
        ] {
            assert_is(&channel[key], &row[column]);
        }
        for end in ["first", "last"] {
            assert_is(&channel[end][0], &row[&format!("{end}_re")]);
            assert_is(&channel[end][1], &row[&format!("{end}_im")]);
        }
        assert_eq!(
            list(&found["warnings"]).len(),
            usize::from(row["len"] != row["num_pts"])
        );
    }
}

#[test]
#[ignore = "needs the sample files in ../shared/samples"]
fn every_lvm_sample_gives_its_expected_values() {
    let rows = expected("lvm/expected.csv");
    let files: Vec<_> = rows.chunk_by(|a, b| a["file"] == b["file"]).collect();
    assert_eq!(files.len(), 4);
    for rows in files {
        let found = bench!().json(&["inspect", &path(&format!("lvm/{}", rows[0]["file"]))]);
        let mut channels = list(&found["channels"]).iter().peekable();
        for row in rows {
            if row["name"] == "X_Value" {
                assert_is(&channels.peek().unwrap()["axis_last"], &row["last"]);
                continue;
            }
            let channel = channels.next().unwrap();
            assert_eq!(channel["name"], row["name"]);
            for (key, column) in [
                ("points", "rows"),
                ("sum", "nansum"),
                ("missing", "nan_count"),
            ] {
                assert_is(&channel[key], &row[column]);
            }
            assert_is(&channel["first"][0], &row["first"]);
            assert_is(&channel["last"][0], &row["last"]);
        }
        assert_eq!(channels.next(), None);
    }
}

fn beam() -> [String; 3] {
    [1, 2, 3].map(|point| path(&format!("frf/meas_point_{point}.csv")))
}

#[test]
#[ignore = "needs the sample files in ../shared/samples"]
fn the_expected_poles_are_found_unaided_from_any_lower_edge() {
    let sets = [
        ("meas_point_1-3", beam().to_vec(), 0.001),
        (
            "dataset58_FRF.unv",
            vec![path("uff/dataset58_FRF.unv")],
            0.01,
        ),
    ];
    for (set, files, share) in sets {
        let rows: Vec<_> = expected("frf/expected-poles.csv")
            .into_iter()
            .filter(|row| row["set"] == set)
            .collect();
        for lower in [rows[0]["lower_hz"].as_str(), "0", "35", "110"] {
            let band = format!("--band={lower}:{}", rows[0]["upper_hz"]);
            let found = bench!().json(
                &["modes", &band]
                    .into_iter()
                    .chain(files.iter().map(String::as_str))
                    .collect::<Vec<_>>(),
            );
            for (row, fit) in rows
                .iter()
                .flat_map(|row| [(row, "lscf60"), (row, "local_fit")])
            {
                let [frequency, damping] = ["fn_hz", "zeta"]
                    .map(|key| row[&format!("{key}_{fit}")].parse::<f64>().unwrap());
                if frequency > lower.parse().unwrap() {
                    let distance =
                        |mode: &&Value| (number(&mode["frequency_hz"]) - frequency).abs();
                    let mode = list(&found["modes"])
                        .iter()
                        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
                        .unwrap();
                    assert_within(number(&mode["frequency_hz"]), frequency, share);
                    assert_within(number(&mode["damping_ratio"]), damping, 0.25);
                }
            }
        }
    }
}

#[test]
#[ignore = "needs the sample files in ../shared/samples"]
fn the_modes_of_the_beam_rebuild_its_curves_but_get_no_mass() {
    let files = beam();
    let found = bench!().json(&["modes", "--band=10:1000", &files[0], &files[1], &files[2]]);
    assert_says(&found["warnings"].to_string(), "need a driving point");
    assert!(found["plant"].is_null());
    for (file, curve) in files.iter().zip(list(&found["curves"])) {
        let (mut missed, mut total) = (0.0, 0.0);
        for line in std::fs::read_to_string(file).unwrap().lines().skip(11) {
            let cells: Vec<f64> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
            let (omega, terms) = (TAU * cells[0], &curve["receptance"]);
            let mut real = number(&terms["residual_inverse_mass_per_kg"])
                - omega * omega * number(&terms["residual_flexibility_m_per_n"]);
            let mut imaginary = 0.0;
            for mode in list(&terms["modes"]) {
                let natural = TAU * number(&mode["frequency_hz"]);
                let (a, b) = (
                    natural * natural - omega * omega,
                    2.0 * number(&mode["damping_ratio"]) * natural * omega,
                );
                let size = -omega * omega * number(&mode["constant_per_kg"]) / (a * a + b * b);
                (real, imaginary) = (real + size * a, imaginary - size * b);
            }
            missed += (real - cells[1]).powi(2) + (imaginary - cells[2]).powi(2);
            total += cells[1].powi(2) + cells[2].powi(2);
        }
        assert!(
            missed.sqrt() < 0.1 * total.sqrt(),
            "{file}: {}",
            (missed / total).sqrt()
        );
    }
}
