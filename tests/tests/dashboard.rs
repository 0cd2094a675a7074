//! The dashboard, through its API and in a browser.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, ChildStderr, Command, Stdio};
use std::time::{Duration, Instant};

use end_to_end::{Bench, bench, repository};
use lab::recording::Recording;
use serde_json::{Value, json};

/// The dummy tool in a stable cut, with its support off and time to spare.
const ATTENDED: &[&str] = &[
    "run",
    "robot-assisted",
    "--dashboard",
    "--json",
    "--set=event=",
    "--set=cut.depth=6 mm",
    "--set=loop.duration=3 min",
];
const RECORDING: &str = "results/robot-assisted.mcap";
const UPGRADE: &str = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n\
    Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n";
const PATIENCE: Duration = Duration::from_secs(60);

/// A program that serves the page. It is killed on drop.
struct Served {
    child: Child,
    _stderr: BufReader<ChildStderr>,
    url: String,
    host: String,
    token: String,
}

impl Served {
    fn start(bench: &Bench, args: &[&str]) -> Self {
        let mut command = bench.command(args);
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut stderr = BufReader::new(child.stderr.take().unwrap());
        let mut said = String::new();
        while !said.contains("#token=") {
            assert!(stderr.read_line(&mut said).unwrap() > 0, "{said}");
        }
        let url = said.split_whitespace().last().unwrap();
        let (host, token) = url["http://".len()..].split_once("/#token=").unwrap();
        let served = Self {
            child,
            _stderr: stderr,
            url: url.into(),
            host: host.into(),
            token: token.into(),
        };
        served.until(|status| status["phase"] != "starting");
        served
    }

    fn credentials(&self) -> String {
        format!(
            "Host: {}\r\nAuthorization: Bearer {}\r\n",
            self.host, self.token
        )
    }

    fn send(&self, line: &str, headers: &str, body: &str) -> BufReader<TcpStream> {
        let mut stream = TcpStream::connect(&self.host).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let length = body.len();
        let request = format!("{line} HTTP/1.1\r\n{headers}Content-Length: {length}\r\n\r\n{body}");
        stream.write_all(request.as_bytes()).unwrap();
        BufReader::new(stream)
    }

    fn get(&self, path: &str) -> (u16, Value) {
        response(&mut self.send(&format!("GET /api/{path}"), &self.credentials(), ""))
    }

    fn command(&self, command: &Value) -> (u16, Value) {
        let body = command.to_string();
        response(&mut self.send("POST /api/command", &self.credentials(), &body))
    }

    fn order(&self, name: &str) -> u16 {
        self.command(&json!({ "command": name })).0
    }

    fn set(&self, key: &str, value: Value) -> (u16, Value) {
        self.command(&json!({ "command": "set", "settings": { key: value } }))
    }

    fn socket(&self) -> BufReader<TcpStream> {
        let mut stream = self.send("GET /api/socket", &(self.credentials() + UPGRADE), "");
        assert_eq!(response(&mut stream).0, 101);
        stream
    }

    #[track_caller]
    fn until(&self, is_met: impl Fn(&Value) -> bool) -> Value {
        let start = Instant::now();
        loop {
            let status = self.get("status").1;
            if is_met(&status) {
                return status;
            }
            assert!(start.elapsed() < PATIENCE, "{status}");
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    fn peak_memory_kb(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let (_, rest) = status.split_once("VmHWM:").unwrap();
        rest.split_whitespace().next().unwrap().parse().unwrap()
    }

    /// Waits for the exit `status`, and returns the result.
    fn result(mut self, status: i32) -> Value {
        let result = serde_json::from_reader(self.child.stdout.take().unwrap()).unwrap();
        assert_eq!(self.child.wait().unwrap().code(), Some(status), "{result}");
        result
    }

    fn browse(&self, scenario: &str) {
        let mut python = Command::new("python3");
        python.arg(repository("tests/python/dashboard.py"));
        python.args([scenario, &self.url, &self.child.id().to_string()]);
        assert!(python.status().unwrap().success());
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn response(stream: &mut BufReader<TcpStream>) -> (u16, Value) {
    let lines = stream.lines().map(Result::unwrap);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let length = head
        .iter()
        .find_map(|it| it.strip_prefix("content-length: "));
    let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
    stream.read_exact(&mut body).unwrap();
    let code = head[0].split(' ').nth(1).unwrap().parse().unwrap();
    (code, serde_json::from_slice(&body).unwrap_or_default())
}

/// The next message of a WebSocket, or `None` once it is closed.
fn message(socket: &mut impl Read) -> Option<Value> {
    let mut read = |count: usize| {
        let mut bytes = vec![0; count];
        socket.read_exact(&mut bytes).ok().map(|()| bytes)
    };
    let length = match read(2)?[1] {
        126 => u16::from_be_bytes(read(2)?.try_into().unwrap()).into(),
        length => length.into(),
    };
    serde_json::from_slice(&read(length)?).ok()
}

/// Sends a text frame, masked with zeros.
fn say(socket: &mut BufReader<TcpStream>, text: &str) {
    let length = match text.len() as u16 {
        short @ ..126 => vec![0x80 | short as u8],
        long => [&[0x80 | 126][..], &long.to_be_bytes()].concat(),
    };
    let frame = [&[0x81][..], &length, &[0; 4], text.as_bytes()].concat();
    socket.get_mut().write_all(&frame).unwrap();
}

/// Requires the recording to hold an arming, deeper cuts to chatter, the support, and a stop.
fn confirm_the_story(bench: &Bench, result: &Value, depths: &[&str]) {
    let segments = result["segments"].as_array().unwrap();
    let story: Vec<_> = segments
        .iter()
        .map(|segment| json!([segment["verdict"], segment["supported"]]))
        .collect();
    assert_eq!(story[0], json!(["stable", false]));
    assert_eq!(
        story[story.len() - 2..],
        [json!(["chatter", false]), json!(["stable", true])]
    );

    let recording = Recording::open(&bench.path(RECORDING)).unwrap();
    let (mut steps, mut last_force) = (Vec::new(), f64::NAN);
    for batch in recording.batches(0..u64::MAX).map(Result::unwrap) {
        for timed in &batch.commands {
            let command = json!(timed.command);
            let settings = &command["Apply"]["settings"];
            steps.push(match settings["cut"]["depth"].as_f64() {
                Some(_) if !settings["support"].is_null() => "support".to_owned(),
                Some(depth) => format!("{:.1}", depth * 1e3),
                None if command["Check"] == "full" => "Check".to_owned(),
                None => command.as_str().unwrap().to_owned(),
            });
        }
        last_force = batch.samples.last().unwrap().force.peak();
    }
    assert_eq!(
        steps,
        [&["Arm", "Check", "Start"], depths, &["support", "Halt"]].concat()
    );
    assert_eq!(last_force, 0.0);
    assert_eq!(bench.json(&["replay", RECORDING])["identical"], true);
}

#[test]
fn live_changes_are_recorded_replayed_and_viewed() {
    let bench = bench!();
    let run = Served::start(&bench, ATTENDED);
    let finds = |verdict: &str, number: u32| {
        run.until(|it| it["segment"]["number"] == number && it["segment"]["verdict"] == verdict)
    };
    let idle = run.until(|status| status["cycles"].as_u64() > Some(500));
    assert_eq!(idle["state"], "idle");
    assert_eq!(idle["devices"][1]["health"], "ok");
    assert_eq!(run.order("arm"), 200);
    finds("stable", 1);
    assert_eq!(run.set("cut.depth", json!("10 mm")).0, 200);
    finds("chatter", 2);
    run.until(|status| status["state"] == "armed");
    assert_eq!(run.set("support.enabled", json!(true)).0, 200);
    finds("stable", 3);
    let mut socket = run.socket();
    say(&mut socket, r#"{"command": "stop"}"#);
    let last = std::iter::from_fn(|| message(&mut socket)).find(|it| it["phase"] == "ended");
    assert_eq!(last.unwrap()["state"], "idle");
    drop(socket);
    let result = run.result(0);
    confirm_the_story(&bench, &result, &["10.0"]);

    let view = Served::start(&bench, &["view", RECORDING]);
    assert_eq!(view.order("arm"), 409);
    let peak = |trace: &Value| {
        let sides = ["min", "max"].map(|side| trace["channels"]["x_m"][side].as_array().unwrap());
        let values = sides
            .into_iter()
            .flatten()
            .map(|it| it.as_f64().unwrap().abs());
        values.fold(0.0, f64::max)
    };
    let whole = view.get("trace?span=1000&columns=10").1;
    assert!((peak(&whole) / result["peak_displacement_m"].as_f64().unwrap() - 1.0).abs() < 1e-6);
    let time = view.get("trigger?level=30e-6").1["time_s"]
        .as_f64()
        .unwrap();
    let pair = view.get(&format!("trace?to={}&span=2e-5", time + 1e-5)).1;
    let [before, at] = [0, 1].map(|it| pair["channels"]["x_m"]["max"][it].as_f64().unwrap());
    assert!(before < 30e-6 && 30e-6 <= at, "{pair}");

    // Without the support, 8.26 mm is the limit at 30,000 rpm; the curve passes 60 rpm from it.
    let lobes = || view.get(&format!("lobes?to={time}")).1;
    view.until(|_| lobes()["pending"] == false);
    let chart = lobes();
    let depth = |place: usize| {
        chart["lobes"]["boundary"][place]["critical_depth_m"]
            .as_f64()
            .unwrap()
    };
    assert!(depth(119) < 8.26e-3 && 8.26e-3 < depth(120), "{chart}");
    assert_eq!(chart["depth_m"], 0.01);
}

#[test]
fn requests_without_the_token_or_from_another_site_are_refused() {
    let bench = bench!();
    let run = Served::start(&bench, ATTENDED);
    assert!(run.host.starts_with("127.0.0.1:"));
    let (host, all) = (format!("Host: {}\r\n", run.host), run.credentials());
    let arm = r#"{"command": "arm"}"#;
    for (headers, code) in [
        (host.clone(), 401),
        (
            format!("{host}Authorization: Bearer {}\r\n", "0".repeat(32)),
            401,
        ),
        (
            format!("{host}Authorization: Bearer {}\r\n", &run.token[..8]),
            401,
        ),
        (format!("{all}Origin: http://elsewhere.example\r\n"), 403),
        (format!("{all}Origin: http://127.0.0.1:1\r\n"), 403),
        (format!("{all}Origin: null\r\n"), 403),
        (all.replace(&run.host, "rebound.example"), 403),
    ] {
        let ask = |line, headers: &str, body| response(&mut run.send(line, headers, body)).0;
        assert_eq!(ask("POST /api/command", &headers, arm), code, "{headers}");
        assert_eq!(ask("GET /api/trace", &headers, ""), code, "{headers}");
        assert_eq!(ask("GET /api/socket", &(headers + UPGRADE), ""), code);
    }
    let long = format!("{arm}{}", " ".repeat(5000));
    assert_eq!(
        response(&mut run.send("POST /api/command", &all, &long)).0,
        413
    );
    let mut socket = run.socket();
    say(&mut socket, &long);
    assert!(std::iter::from_fn(|| message(&mut socket)).all(|it| it["state"] == "idle"));

    assert!((0..5000).any(|_| run.order("nothing") == 429));
    assert_eq!(run.order("stop"), 200);
    assert_eq!(run.result(0)["segments"], json!([]));
}

#[test]
fn bad_settings_are_refused_and_the_old_ones_stay() {
    let bench = bench!();
    let run = Served::start(&bench, ATTENDED);
    for (key, value, reason) in [
        ("limits.force", json!("1 kN"), "cannot be changed"),
        ("cut.on_chatter", json!("continue"), "cannot be changed"),
        ("cut.depth", json!("9 N"), "cut.depth"),
        ("cut.depth", json!("-1 mm"), "cut.depth"),
        ("cut.speed", json!(null), "needs a number"),
        ("support.gain", json!(1.5), "unstable by itself"),
        ("support.gain", json!(-0.1), "unstable by itself"),
    ] {
        let (code, body) = run.set(key, value);
        assert_eq!(code, 422, "{body}");
        assert!(body["error"].as_str().unwrap().contains(reason), "{body}");
    }
    for query in ["span=0", "span=NaN", "columns=0", "colour=1"] {
        assert_eq!(run.get(&format!("trace?{query}")).0, 400);
    }
    assert_eq!(run.get("trace?to=1e300&span=1e300").0, 200);
    assert_eq!(run.set("support.force", json!("2 N")).0, 200);
    let status = run.until(|status| status["support"]["force_n"] == 2.0);
    assert_eq!(status["support"]["gain"], 0.8);
    assert_eq!(status["cut"]["depth_m"], 0.006);
}

#[test]
fn a_fault_shows_its_device_and_remedy_and_waits_for_a_reset() {
    let bench = bench!();
    let event = r#"--set=event=[{at = "50 ms", fault = "sensor-overrange", duration = "1 s"}]"#;
    let run = Served::start(&bench, &[ATTENDED, &["--arm", event]].concat());
    let status = run.until(|status| status["state"] == "faulted");
    assert_eq!(status["fault"]["name"], "sensor-overrange");
    assert!(
        status["fault"]["remedy"]
            .as_str()
            .unwrap()
            .contains("stand-off")
    );
    assert_eq!(run.order("arm"), 409);
    let status = run.until(|status| status["time_s"].as_f64() > Some(1.1));
    assert!(
        status["devices"][1]["troubled_cycles"].as_u64() > Some(0),
        "{status}"
    );
    assert_eq!((run.order("reset"), run.order("arm")), (200, 200));
    assert!(run.until(|status| status["state"] == "running")["fault"].is_null());
}

#[test]
fn injected_faults_count_from_the_start_of_the_cut() {
    for io in ["--io=virtual", "--io=plant"] {
        let bench = bench!();
        // One fault each of the bus, of the loop and of the world.
        let events = r#"--set=event=[{at = "10 ms", fault = "frame-loss"},
            {at = "20 ms", fault = "loop-stall", duration = "200 us"},
            {at = "30 ms", fault = "emergency-stop"}]"#;
        let run = Served::start(&bench, &[ATTENDED, &[io, events]].concat());
        let idle = run.until(|status| status["time_s"].as_f64() > Some(0.1));
        assert_eq!(idle["state"], "idle");
        assert_eq!(idle["troubled_cycles"], 0);
        assert_eq!(run.order("arm"), 200);
        run.until(|status| status["state"] == "faulted");
        assert_eq!(run.order("stop"), 200);
        run.result(3);

        let recording = Recording::open(&bench.path(RECORDING)).unwrap();
        let batches: Vec<_> = recording.batches(0..u64::MAX).map(Result::unwrap).collect();
        let records = || {
            batches
                .iter()
                .flat_map(|batch| &batch.cycles)
                .map(|it| it.0)
        };
        let first = |state| records().find(|it| it.state.name() == state).unwrap().cycle;
        let start = first("running");
        let troubled = records().filter(|it| it.trouble.is_some());
        let troubled: Vec<_> = troubled.map(|it| it.cycle - start).collect();
        assert_eq!(troubled, [100, 200, 201], "{io}");
        // The bus's stop input is read a cycle ahead of its samples.
        assert!((299..=300).contains(&(first("faulted") - start)), "{io}");
        let mut notes = batches.iter().flat_map(|batch| &batch.notes);
        assert!(notes.any(|it| *it == (start + 100, "injected: frame-loss".into())));
    }
}

#[test]
fn twenty_clients_leave_the_samples_identical_and_the_memory_bounded() {
    let bench = bench!();
    let args = ["run", "robot-assisted", "--set=loop.duration=4 s"];
    bench.json(&[&args[..], &["--out=alone"]].concat());
    let run = Served::start(
        &bench,
        &[&args[..], &["--dashboard", "--arm", "--json"]].concat(),
    );
    let before = run.peak_memory_kb();
    let sockets: Vec<_> = (0..20).map(|_| run.socket()).collect();
    // Five ask for about 100 MB each, and never read.
    let request = format!(
        "GET /api/trace?columns=4000 HTTP/1.1\r\n{}\r\n",
        run.credentials()
    );
    let stall = |_| {
        let mut stream = TcpStream::connect(&run.host).unwrap();
        stream.write_all(request.repeat(400).as_bytes()).unwrap();
        stream
    };
    let stalled: Vec<_> = (0..5).map(stall).collect();
    let mut sockets = sockets.into_iter();
    std::thread::scope(|threads| {
        for mut socket in sockets.by_ref().take(15) {
            let run = &run;
            threads.spawn(move || {
                assert_eq!(run.get("spectrum?span=0.05").0, 200);
                while message(&mut socket).unwrap()["time_s"].as_f64() < Some(3.0) {}
            });
        }
    });
    let growth = run.peak_memory_kb() - before;
    assert!(growth < 50_000, "{growth} kB");
    drop((stalled, sockets));
    assert_eq!(run.result(0)["dropped_cycles"], 0);

    let [alone, watched] = ["alone/robot-assisted.mcap", RECORDING].map(|path| {
        let recording = Recording::open(&bench.path(path)).unwrap();
        let samples = recording
            .batches(0..u64::MAX)
            .flat_map(|it| it.unwrap().samples);
        samples.take(400_000).collect::<Vec<_>>()
    });
    assert_eq!(alone.len(), 400_000);
    assert!(alone == watched);
}

#[test]
fn a_retracting_robot_refuses_to_be_armed() {
    let bench = bench!();
    // At this speed the way back takes seconds.
    let slow = [
        "--set=robot.approach_speed=0.5 mm/s",
        "--set=loop.duration=3 min",
    ];
    let args = ["run", "robot-wall", "--dashboard", "--arm"];
    let run = Served::start(&bench, &[&args[..], &slow].concat());
    run.until(|status| status["robot"] == "holding");
    assert_eq!(run.order("disarm"), 200);
    assert_eq!(run.order("arm"), 409);
}

#[test]
fn a_sweep_shows_its_trials_and_stops_from_the_page() {
    let bench = bench!();
    let sweep = ["sweep", "robot-assisted", "--dashboard", "--json"];
    let lobes = Served::start(
        &bench,
        &[&sweep[..], &["--speeds=20000:35000:500"]].concat(),
    );
    lobes.until(|_| lobes.get("journal").1["trials"][0]["speed_rpm"].is_number());
    assert_eq!((lobes.order("arm"), lobes.order("stop")), (409, 200));
    lobes.result(0);

    let plane = ["--periods=20:300 us:29", "--gains=0.1:0.9:100"];
    let support = Served::start(&bench, &[&sweep[..], &plane].concat());
    let chart = support.get("lobes").1;
    assert!(
        chart["pending"] == false && chart["speed_rpm"].is_null(),
        "{chart}"
    );
}

#[test]
fn a_busy_port_and_a_bad_address_are_explained() {
    let bench = bench!();
    let busy = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = busy.local_addr().unwrap().port().to_string();
    let refusal = |address| bench.refusal(&["run", "dummy-tool", "--dashboard", address]);
    assert!(refusal(&port).contains("cannot listen"));
    assert!(refusal("everywhere").contains("HOST:PORT"));
}

#[test]
#[ignore = "needs Chromium and Playwright for Python"]
fn a_browser_arms_finds_chatter_cures_it_stops_and_views_the_recording() {
    let bench = bench!();
    let run = Served::start(&bench, ATTENDED);
    run.browse("run");
    confirm_the_story(&bench, &run.result(0), &["7.5", "9.0"]);
    Served::start(&bench, &["view", RECORDING]).browse("view");
}

#[test]
#[ignore = "needs Chromium and Playwright for Python"]
fn a_browser_shows_the_chatter_along_a_part() {
    let bench = bench!();
    let args = [
        "run",
        "robot-pass",
        "--dashboard",
        "--json",
        "--set=plant.position=360 mm",
    ];
    let run = Served::start(&bench, &[&args[..], &ATTENDED[5..]].concat());
    run.browse("travel");
    assert_eq!(run.result(0)["verdict"], "chatter");
}

#[test]
#[ignore = "needs Chromium and Playwright for Python"]
fn a_browser_switches_and_tunes_the_law_and_the_recording_replays() {
    let bench = bench!();
    let run = Served::start(&bench, ATTENDED);
    run.browse("laws");
    let segments = run.result(0)["segments"].as_array().unwrap().len();
    assert_eq!(segments, 4, "P, the damper, the damper tuned, and P again");
    assert_eq!(bench.json(&["replay", RECORDING])["identical"], true);
}

#[test]
#[ignore = "needs Chromium and Playwright for Python"]
fn a_browser_shows_a_fault_a_lost_connection_and_a_name_as_text() {
    let bench = bench!();
    let preset = std::fs::read(repository("configs/dummy-tool.toml")).unwrap();
    bench.write("<img src=x>.toml", preset);
    let event = r#"--set=event=[{at = "300 ms", fault = "cable-pull"}]"#;
    let args = [
        "run",
        "<img src=x>.toml",
        "--dashboard",
        "--json",
        "--arm",
        event,
    ];
    let run = Served::start(&bench, &[&args[..], &ATTENDED[5..]].concat());
    run.browse("fault");
    assert_eq!(run.result(3)["fault"], "link-lost");
}

#[test]
fn idle_connections_make_way_for_a_stop_and_spare_the_page() {
    let bench = bench!();
    let run = Served::start(&bench, &[ATTENDED, &["--arm"]].concat());
    let mut page = run.socket();
    let mut idle: Vec<_> = (0..300)
        .map(|_| TcpStream::connect(&run.host).unwrap())
        .collect();
    assert_eq!(run.order("stop"), 200);
    // Had the stop waited for their ten seconds to pass, the newest would be closed by now too.
    idle[299].set_nonblocking(true).unwrap();
    assert!(idle[299].read(&mut [0]).is_err() && idle[0].read(&mut [0]).unwrap() == 0);
    while message(&mut page).expect("the page stays connected")["phase"] != "ended" {}
    drop(page);
    assert_eq!(run.result(0)["interrupted"], true);
}

#[test]
fn arming_from_the_page_checks_the_rig_first() {
    let bench = bench!();
    let run = Served::start(&bench, ATTENDED);
    assert_eq!(run.get("status").1["preflight"], "unchecked");
    assert_eq!(run.order("arm"), 200);
    assert_eq!(
        run.until(|status| status["state"] == "running")["preflight"],
        "passed"
    );
    assert!(
        run.get("journal")
            .1
            .to_string()
            .contains("pre-flight check passed")
    );

    let run = Served::start(
        &bench,
        &[ATTENDED, &["--set=simulation.sensor.gain=-1"]].concat(),
    );
    for _ in 0..2 {
        assert_eq!((run.order("reset"), run.order("arm")), (200, 200));
        let status = run.until(|status| status["state"] == "faulted");
        assert!(
            status["fault"]["name"] == "preflight" && status["segment"].is_null(),
            "{status}"
        );
    }
}
