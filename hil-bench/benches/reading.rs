//! How long a dynamometer record takes to read, and how that grows with its length.

use std::fmt::Write;
use std::time::Instant;

use hil_bench::internals::ReadArgs;

const CSV: &str = "Time,Fx,Fy,Fz\ns,N,N,N\n";
const LVM: &str = "LabVIEW Measurement\n***End_of_Header***\nX_Value\tFx\tFy\tFz\n";

fn record(header: &str, separator: &str, mark: &str, rows: u32) -> Vec<u8> {
    let (mut text, mut row) = (header.replace(',', separator), String::new());
    for sample in 0..rows {
        let time = f64::from(sample) * 1e-4;
        let (x, y) = (700.0 * time).sin_cos();
        row.clear();
        write!(
            row,
            "{time:.4}|{:.3}|{:.3}|{:.3}",
            900.0 * x,
            500.0 * y,
            80.0 * x * y
        )
        .unwrap();
        writeln!(text, "{}", row.replace('.', mark).replace('|', separator)).unwrap();
    }
    text.into_bytes()
}

fn main() {
    let forms = [
        ("CSV", CSV, ",", "."),
        ("CSV, decimal comma", CSV, ";", ","),
        ("DynoWare, comma for both", CSV, ",", ","),
        (".lvm", LVM, "\t", "."),
    ];
    println!(
        "{:26}{:>10}{:>10}{:>8}",
        "Four columns", "1e6 rows", "1e7 rows", "ratio"
    );
    for (name, header, separator, mark) in forms {
        let [short, long] = [1_000_000, 10_000_000].map(|rows| {
            let bytes = record(header, separator, mark, rows);
            let start = Instant::now();
            let data = ReadArgs::default().parse(name.as_ref(), bytes).unwrap();
            assert_eq!(data.channels[2].values.len(), rows as usize);
            start.elapsed().as_secs_f64()
        });
        println!("{name:26}{short:>8.2} s{long:>8.2} s{:>8.1}", long / short);
    }
}
