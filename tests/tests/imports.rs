//! No two source files import each other. A `mod` line, a re-export and unit tests do not count.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use end_to_end::repository;

/// A module or an item, named from the root of its crate.
type Name = Vec<String>;

/// The files in `folder` and below, by their modules.
fn find_modules(folder: &Path, parent: &[String], modules: &mut BTreeMap<Name, PathBuf>) {
    for entry in folder.read_dir().unwrap() {
        let path = entry.unwrap().path();
        let stem = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let name = [parent, std::slice::from_ref(&stem)].concat();
        if path.is_dir() {
            find_modules(&path, &name, modules);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let is_parent = stem == "mod" || stem == "lib";
            modules.insert(if is_parent { parent.to_vec() } else { name }, path);
        }
    }
}

/// Every path in `code`, with its braces multiplied out, and whether it is re-exported.
fn paths(code: &str) -> Vec<(Name, bool)> {
    let code = code.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let mut spaced = String::new();
    for letter in code
        .lines()
        .flat_map(|line| line.split("//").next().unwrap().chars().chain([' ']))
    {
        match letter.is_alphanumeric() || "_:".contains(letter) {
            true => spaced.push(letter),
            false => spaced.extend([' ', letter, ' ']),
        }
    }
    let (mut found, mut prefixes) = (Vec::new(), Vec::<String>::new());
    let (mut previous, mut is_export) = ("", false);
    for word in spaced.split_whitespace() {
        let prefix = prefixes.last().cloned().unwrap_or_default();
        match word {
            "use" => is_export = previous == "pub" || previous == ")",
            ";" => is_export = false,
            "{" if previous.ends_with("::") => prefixes.push(prefix + previous),
            "}" => drop(prefixes.pop()),
            "," => {}
            _ if word.ends_with("::") || !(prefix.clone() + word).contains("::") => {}
            _ => found.push((
                (prefix + word).split("::").map(String::from).collect(),
                is_export,
            )),
        }
        previous = word;
    }
    found
}

/// The pairs of files that import each other, in the crate whose source is in `folder`.
fn cycles(folder: &Path) -> Vec<[PathBuf; 2]> {
    let mut modules = BTreeMap::new();
    find_modules(folder, &[], &mut modules);
    let (mut exports, mut imports) = (BTreeMap::new(), Vec::new());
    for (module, file) in &modules {
        for (path, is_export) in paths(&std::fs::read_to_string(file).unwrap()) {
            let is_child = modules.contains_key(&[module, &path[..1]].concat());
            if !is_child && !["crate", "super", "self"].contains(&path[0].as_str()) {
                continue;
            }
            let mut item = module.clone();
            for part in path {
                match part.as_str() {
                    "crate" => item.clear(),
                    "super" => drop(item.pop()),
                    "self" => {}
                    _ => item.push(part),
                }
            }
            match item.last().filter(|_| is_export) {
                Some(last) => {
                    drop(exports.insert([&module[..], std::slice::from_ref(last)].concat(), item))
                }
                None => imports.push((file, item)),
            }
        }
    }
    let home = |mut item: Name| loop {
        let depth = (0..=item.len())
            .rfind(|&depth| modules.contains_key(&item[..depth]))
            .unwrap();
        match item.get(..=depth).and_then(|name| exports.get(name)) {
            Some(original) => item.clone_from(original),
            None => break &modules[&item[..depth]],
        }
    };
    let edges: BTreeSet<_> = imports
        .into_iter()
        .map(|(file, item)| (file, home(item)))
        .collect();
    let mutual = edges
        .iter()
        .filter(|&&(from, to)| from < to && edges.contains(&(to, from)));
    mutual
        .map(|&(from, to)| [from.clone(), to.clone()])
        .collect()
}

#[test]
fn a_cycle_is_found_through_a_re_export() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str| folder.path().join(name);
    for (name, code) in [
        (
            "lib.rs",
            "mod chart; mod report; pub use report::Report; struct Unit;",
        ),
        ("chart.rs", "use super::{Report, Unit};"),
        ("report.rs", "fn write() { crate::chart::draw() }"),
    ] {
        std::fs::write(file(name), code).unwrap();
    }
    assert_eq!(
        cycles(folder.path()),
        [[file("chart.rs"), file("report.rs")]]
    );
}

#[test]
fn no_two_files_import_each_other() {
    let inner = repository("hil-bench/crates").read_dir().unwrap();
    let outer = [
        "sim-core",
        "controller",
        "hil-bench",
        "hil-bench/python",
        "tests",
        "tests/fmu",
    ];
    let crates = inner
        .map(|entry| entry.unwrap().path())
        .chain(outer.map(repository));
    let pairs: Vec<_> = crates
        .flat_map(|folder| cycles(&folder.join("src")))
        .collect();
    assert!(pairs.is_empty(), "these import each other: {pairs:#?}");
}
