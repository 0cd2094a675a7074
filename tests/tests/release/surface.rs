//! Every command, flag, set-up key, JSON key and dashboard route of the release is still there.
//!
//! Each test lists what the program offers today, one item a line, and looks for each line of the
//! release's list in it. So additions pass.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use end_to_end::{Bench, bench, repository};
use serde_json::{Value, json};

use super::{RELEASES, arguments, stored, with_stored_files};

type Offers = BTreeSet<String>;

/// Holds the program to the stored `list` of every release. If `PIN_PROGRAM` is set, what that
/// program adds to the earlier lists is first written as the newest.
fn hold(list: &str, offers: impl Fn(&Bench) -> Offers) {
    let offers = |bench| offers(&with_stored_files(RELEASES[0], bench));
    let read = |release| std::fs::read_to_string(stored(release, list)).unwrap();
    let [earlier @ .., newest] = RELEASES;
    let mut released = earlier.map(read).concat();
    if let Ok(program) = std::env::var("PIN_PROGRAM") {
        let mut added = offers(Bench::new(&program));
        added.retain(|offer| !released.lines().any(|line| line == offer));
        let lines = added.iter().map(|line| format!("{line}\n"));
        std::fs::write(stored(newest, list), lines.collect::<String>()).unwrap();
    }
    released += &read(newest);
    let today = offers(bench!());
    // A value may be null in one release's example and not in the other's.
    let is_kept = |line: &str| match line.rsplit_once(" = ") {
        Some((key, "null")) => today.iter().any(|it| it.starts_with(&format!("{key} = "))),
        Some((key, _)) => today.contains(line) || today.contains(&format!("{key} = null")),
        None => today.contains(line),
    };
    let lost: Vec<_> = released.lines().filter(|line| !is_kept(line)).collect();
    assert!(lost.is_empty(), "released, and now gone: {lost:#?}");
}

#[test]
fn commands_and_flags() {
    hold("commands.txt", |bench| {
        let help = bench.run(&["--help"]).exits(0).stdout;
        let rows = help.lines().take_while(|line| *line != "Options:");
        let names = rows.filter_map(|row| row.strip_prefix("  ")?.split(' ').next());
        let mut offers = Offers::new();
        for command in names.filter(|name| !["", "help"].contains(name)) {
            offers.insert(command.to_owned());
            flags(
                command,
                &bench.run(&[command, "--help"]).stdout,
                &mut offers,
            );
        }
        offers
    });
}

/// The flags in a command's `help`, each with the words that it takes.
fn flags(command: &str, help: &str, offers: &mut Offers) {
    let mut flag = command.to_owned();
    for line in help.lines() {
        let words: Vec<_> = line.split_whitespace().collect();
        let long = words.iter().take(2).position(|word| word.starts_with("--"));
        if let Some(place) =
            long.filter(|_| line.starts_with("      --") || line.starts_with("  -"))
        {
            flag = format!("{command} {}", words[place].trim_end_matches('.'));
            let value = words.get(place + 1).map_or("", |it| *it);
            if !value.starts_with('<') {
                offers.insert(flag.clone());
            }
            if value.starts_with('<') || value.starts_with("[<") {
                offers.insert(format!("{flag} VALUE"));
            }
        } else if let ["-", choice, ..] = words[..] {
            offers.insert(format!("{flag} {}", choice.trim_end_matches(':')));
        }
        if let Some((_, choices)) = line.split_once("[possible values: ") {
            let choices = choices.trim_end_matches(']').split(", ");
            offers.extend(choices.map(|choice| format!("{flag} {choice}")));
        }
    }
}

#[test]
fn setup_keys_and_presets() {
    hold("keys.txt", |bench| {
        let (schema, mut offers) = (bench.run(&["schema"]).json(), Offers::new());
        setup_keys(&schema, &schema, "", &mut offers);
        let presets = bench.run(&["init"]).exits(0).stdout;
        let rows = presets.lines().filter(|row| row.trim().contains("  "));
        let names = rows.filter_map(|row| row.split_whitespace().next());
        offers.extend(names.map(|name| format!("preset {name}")));
        offers
    });
}

/// The keys below `key` that `node` of the schema allows, and the words that each takes.
fn setup_keys(schema: &Value, node: &Value, key: &str, offers: &mut Offers) {
    let list = |name: &str| node[name].as_array().into_iter().flatten();
    let referred = node["$ref"]
        .as_str()
        .and_then(|it| schema.pointer(&it[1..]));
    let choices = ["anyOf", "oneOf", "allOf"].into_iter().flat_map(list);
    for inner in choices.chain(referred).chain(node.get("items")) {
        setup_keys(schema, inner, key, offers);
    }
    // The schema lists null for a key that may be left out. TOML has no such word.
    let words = list("enum")
        .chain(node.get("const"))
        .filter(|it| !it.is_null());
    offers.extend(words.map(|word| format!("{key} {word}")));
    for (name, inner) in node["properties"].as_object().into_iter().flatten() {
        let key = [key, name].join(if key.is_empty() { "" } else { "." });
        setup_keys(schema, inner, &key, offers);
        offers.insert(key);
    }
}

/// The keys below `key` in `value`, each with its type.
fn json_keys(key: &str, value: &Value, offers: &mut Offers) {
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(items) => {
            for item in items.iter().filter(|item| item.is_object()) {
                json_keys(&format!("{key}[]"), item, offers);
            }
            "array"
        }
        Value::Object(entries) => {
            for (name, entry) in entries {
                json_keys(&format!("{key}.{name}"), entry, offers);
            }
            "object"
        }
    };
    offers.insert(format!("{key} = {kind}"));
}

/// Command lines that between them fill every part of each result.
const RESULTS: &[&str] = &[
    "run robot-assisted",
    r#"run robot-assisted --set "event=[{at='5 ms', fault='emergency-stop'}]""#,
    r#"run robot-assisted --io plant --free-running --set "loop.duration=5 ms" --set event="#,
    "stability toth-stepan/point-a",
    "stability milling",
    "stability turning",
    r#"run robot-arm --set "loop.duration=0.6 s""#,
    r#"lobes milling --speeds 9000:12000:3 --frequency-uncertainty 3% --max-form-error "20 um""#,
    "tune robot-wall --law damper --speeds 4200",
    "calibrate lab-rig --io plant",
    "sweep lab-rig --io plant --speeds 30000 --calibrate --resolution 10%",
    r#"sweep milling --io plant --speeds 12000 --resolution 10% --knock "20 um" --set cut.loss_of_contact=true"#,
    r#"chatter chatter.wav --teeth 3 --speed "6000 rpm""#,
    r#"lobes toth-stepan/point-a --speeds 29000:30000:2 --compare impact --map --depths "1:9 mm:2""#,
    r#"tune toth-stepan/point-a --speeds 30000 --method impact --min-period "20 us" --max-period "30 us" --min-gain 0.7 --max-gain 0.9 --mark "A=20 us,0.8" --load "10 N" --max-deflection "1 mm""#,
    "calibrate dummy-tool --io plant --set simulation.frequency_error=0.01",
    "sweep toth-stepan/point-a --io plant --speeds 30000 --baseline --resolution 10%",
    r#"sweep toth-stepan/point-a --io plant --periods "20:40 us:2" --gains 0.5:1.5:2"#,
    "test scenarios/cable-pull --io plant",
    "replay support.mcap --set support.gain=0.5",
    "export support.mcap",
    "inspect tap-x.lvm",
    "inspect support.mcap",
    "modes tap-x.lvm --points x --band 300:3000",
    r#"fit slots.csv --law linear --direction down --teeth 2 --diameter "12 mm" --radial-immersion 1 --axes=-Fx,-Fy,-Fz"#,
    r#"clamp study.toml --set "calibration={clamping='measured', fit=['kd'], measurement=[{zone='middle', rms='1 um'}]}""#,
    "clamp study.toml --speeds 1200:1300:2",
    "deflection wear-deflection",
    r#"oblique --diameter "30 mm" --inclination "19 deg" --tilt "0 deg""#,
    "oblique gear-flank",
    "scan robot-wall",
    r#"doctor --duration "100 ms""#,
];

#[test]
fn json_results() {
    hold("json.txt", |bench| {
        for name in ["tap-x.lvm", "slots.csv"] {
            std::fs::copy(repository("docs/synthetic").join(name), bench.path(name)).unwrap();
        }
        let sound = repository("tests/data/files/chatter.wav");
        std::fs::copy(sound, bench.path("chatter.wav")).unwrap();
        let mut offers = Offers::new();
        for line in RESULTS {
            let args = [arguments(line), vec!["--json"]].concat();
            let result = bench.run(&args).json();
            json_keys(&format!("{} ", args[0]), &result, &mut offers);
        }
        offers
    });
}

/// A run that serves its dashboard on loopback. It is killed on drop.
struct Dashboard {
    child: Child,
    host: String,
    token: String,
}

impl Dashboard {
    fn start(bench: &Bench) -> Self {
        let line = r#"run robot-assisted --dashboard --arm --set "loop.duration=3 min""#;
        let mut command = bench.command(&arguments(line));
        command.stdout(Stdio::null()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let lines = BufReader::new(child.stderr.as_mut().unwrap()).lines();
        let address = lines.map(Result::unwrap).find_map(|line| {
            let (host, token) = line.split_once("http://")?.1.split_once("/#token=")?;
            Some((host.to_owned(), token.trim().to_owned()))
        });
        let (host, token) = address.expect("the page's address");
        Self { child, host, token }
    }

    /// The status and the body of the answer to a request such as `GET /`.
    fn ask(&self, request: &str, body: &str) -> (u16, Value) {
        let Self { host, token, .. } = self;
        let mut stream = TcpStream::connect(host).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let connection = if request.ends_with("socket") {
            "Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA=="
        } else {
            "close"
        };
        let text = format!(
            "{request} HTTP/1.1\r\nHost: {host}\r\nAuthorization: Bearer {token}\r\n\
             Connection: {connection}\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        stream.write_all(text.as_bytes()).unwrap();
        let (mut reader, mut answer) = (BufReader::new(stream), String::new());
        reader.read_line(&mut answer).unwrap();
        let status = answer.split(' ').nth(1).unwrap().parse().unwrap();
        if status != 101 {
            reader.read_to_string(&mut answer).unwrap();
        }
        let body = answer.split_once("\r\n\r\n").unwrap_or_default().1;
        (status, serde_json::from_str(body).unwrap_or_default())
    }

    fn until(&self, request: &str, is_ready: impl Fn(&Value) -> bool) {
        let start = Instant::now();
        while !is_ready(&self.ask(request, "").1) {
            assert!(start.elapsed() < PATIENCE, "{:?}", self.ask(request, ""));
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for Dashboard {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

const PATIENCE: Duration = Duration::from_secs(60);

#[test]
fn dashboard_routes() {
    hold("dashboard.txt", |bench| {
        let (page, mut offers) = (Dashboard::start(bench), Offers::new());
        page.until("GET /api/status", |it| it["segment"]["supported"] == true);
        page.until("GET /api/journal", |it| it["segments"][0].is_object());
        page.until("GET /api/lobes", |it| it["pending"] == false);
        for request in [
            "GET /",
            "GET /uplot/LICENSE",
            "GET /api/socket",
            "GET /api/status",
            "GET /api/journal",
            "GET /api/lobes?to=100",
            "GET /api/trace?to=100&span=0.03&columns=10",
            "GET /api/spectrum?to=100&span=0.03&channel=x_m",
            "GET /api/teeth?to=100&span=0.03&channel=force_x_n",
            "GET /api/trigger?after=0&channel=support_n&level=0.01",
            "POST /api/hold",
        ] {
            let (status, body) = page.ask(request, "");
            offers.insert(format!("{request} answers {status}"));
            let route = request.split(['?', ' ']).nth(1).unwrap();
            json_keys(&format!("{route} "), &body, &mut offers);
        }
        let settings = json!({ "cut.speed": "29000 rpm", "cut.depth": "5 mm",
            "support.enabled": true, "support.gain": 0.9, "support.force": "1 N",
            "support.law": "proportional",
            "support.damper.damping_ratio": 0.1, "support.damper.bandwidth": 2,
            "support.delayed.damping_ratio": 0.1, "support.delayed.bandwidth": 2 });
        let set = json!({ "command": "set", "settings": settings });
        let others = ["disarm", "reset", "arm", "finish", "stop"];
        // After `finish` the run may be gone, so `stop` gets one of its own.
        let second = Dashboard::start(bench);
        for command in [set]
            .into_iter()
            .chain(others.map(|it| json!({ "command": it })))
        {
            let name = &command["command"];
            let page = if name == "stop" { &second } else { &page };
            // 409 is a known command that does not fit the moment.
            if let (200 | 409, _) = page.ask("POST /api/command", &command.to_string()) {
                offers.insert(format!("POST /api/command takes {name}"));
            }
        }
        offers
    });
}
