//! Packs the synthetic rig of `tests/fmu` as an FMU.

use std::io::{Cursor, Write};

use test_fmu::{BOOLEAN, INTEGERS, VARIABLES};
use zip::write::SimpleFileOptions;

use crate::Bench;

/// The files of an FMU, which a test may spoil before it packs them.
pub struct TestFmu {
    /// `modelDescription.xml`.
    pub description: String,
    /// The other files, each with its path in the archive. The first is the binary.
    pub files: Vec<(String, Vec<u8>)>,
}

impl TestFmu {
    /// The setting that makes `rig.fmu` the plant of a set-up with one axis.
    pub const SETTING: &str =
        "simulation.fmu={file='rig.fmu', inputs={force_x='u'}, outputs={position_x='y'}}";

    /// A valid FMU of FMI `version` 2 or 3.
    pub fn new(version: u8) -> Self {
        let variable = |(reference, (name, causality, unit, start)): (
            usize,
            &(&str, &str, &str, f64),
        )| {
            let common =
                format!(r#"name="{name}" valueReference="{reference}" causality="{causality}""#);
            let unit = if unit.is_empty() {
                String::new()
            } else {
                format!(r#"unit="{unit}""#)
            };
            match (version, INTEGERS.contains(name)) {
                (2, _) if *name == BOOLEAN => {
                    format!(r#"<ScalarVariable {common}><Boolean start="true"/></ScalarVariable>"#)
                }
                _ if *name == BOOLEAN => format!(r#"<Boolean {common} start="true"/>"#),
                (2, false) => format!(
                    r#"<ScalarVariable {common}><Real {unit} start="{start}"/></ScalarVariable>"#
                ),
                (2, true) => format!(
                    r#"<ScalarVariable {common}><Integer start="{start}"/></ScalarVariable>"#
                ),
                (_, false) => format!(r#"<Float64 {common} {unit} start="{start}"/>"#),
                (_, true) => format!(r#"<Int32 {common} start="{start}"/>"#),
            }
        };
        let variables: String = VARIABLES.iter().enumerate().map(variable).collect();
        let (token, platform) = match version {
            2 => ("guid", "linux64".to_owned()),
            _ => (
                "instantiationToken",
                format!("{}-linux", std::env::consts::ARCH),
            ),
        };
        // Cargo builds it beside the tests, as one of their dependencies.
        let binary = std::env::current_exe()
            .unwrap()
            .with_file_name("libtest_fmu.so");
        Self {
            description: format!(
                r#"<?xml version="1.0" encoding="UTF-8"?>
                <fmiModelDescription fmiVersion="{version}.0" modelName="Synthetic rig" {token}="rig">
                <CoSimulation modelIdentifier="rig"/>
                <UnitDefinitions><Unit name="m"><BaseUnit m="1"/></Unit></UnitDefinitions>
                <ModelVariables>{variables}</ModelVariables>
                </fmiModelDescription>"#
            ),
            files: vec![(
                format!("binaries/{platform}/rig.so"),
                std::fs::read(binary).unwrap(),
            )],
        }
    }

    /// The same, with the first `from` in its description replaced.
    #[must_use]
    #[track_caller]
    pub fn replacing(mut self, from: &str, to: &str) -> Self {
        assert!(self.description.contains(from), "{from}");
        self.description = self.description.replacen(from, to, 1);
        self
    }

    /// Writes it into the working folder as `rig.fmu`.
    pub fn write(&self, bench: &Bench) {
        let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
        let stored =
            SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        archive
            .start_file("modelDescription.xml", SimpleFileOptions::default())
            .unwrap();
        archive.write_all(self.description.as_bytes()).unwrap();
        for (name, content) in &self.files {
            archive.start_file(name, stored).unwrap();
            archive.write_all(content).unwrap();
        }
        bench.write("rig.fmu", archive.finish().unwrap().into_inner());
    }
}
