#!/usr/bin/env python3
"""The loop's timing without the dashboard, with it, and with twenty clients, five of them stalled.

    scripts/dashboard_load.py target/release/hil-bench [--seconds 10] [-- ARGUMENTS OF RUN]

Each run is free-running, on the virtual rig unless told otherwise. An active client asks for what
the page asks for, as often. The clients run on this machine, but not on the loop's CPU.
"""

import argparse
import http.client
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time

CLIENTS, STALLED = 20, 5
QUERIES = ["trace?span=0.5&columns=1000", "spectrum?span=0.5", "teeth?span=0.5"]


def open_socket(port, token):
    connection = socket.create_connection(("127.0.0.1", port), timeout=10)
    connection.sendall(
        f"GET /api/socket?token={token} HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\n"
        "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
        "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n".encode()
    )
    assert b" 101 " in connection.recv(64), "the WebSocket was refused"
    return connection


def client(port, token, stalled, ended, answers):
    try:
        with open_socket(port, token) as stream:
            if stalled:
                ended.wait()
            connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
            while not ended.is_set():
                for query in QUERIES:
                    connection.request("GET", f"/api/{query}", headers={"Authorization": f"Bearer {token}"})
                    response = connection.getresponse()
                    response.read()
                    answers.append(response.status == 200)
                stream.recv(1 << 20)
                time.sleep(0.12)
    except (OSError, http.client.HTTPException):
        pass  # The run is over.


def measure(arguments, clients):
    """One run's report, its peak memory in MB, and how many queries it answered."""
    with tempfile.TemporaryDirectory() as folder:
        command = [arguments.program, "run", "dummy-tool", "--free-running", "--arm", "--json", "--out", folder]
        settings = ["cut.depth=7 mm", "simulation.noise=10 nm", f"loop.duration={arguments.seconds} s", "limits.outage=100 ms"]
        command += [f"--set={setting}" for setting in settings] + arguments.more
        if clients is not None:
            command.append("--dashboard")
        run = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        ended, answers, said = threading.Event(), [], ""
        cpus = os.sched_getaffinity(0)
        os.sched_setaffinity(0, cpus - {max(cpus)} or cpus)
        for line in run.stderr:
            said += line
            if url := re.search(r":(\d+)/#token=(\w+)", line):
                for number in range(clients):
                    details = (int(url[1]), url[2], number < STALLED, ended, answers)
                    threading.Thread(target=client, args=details, daemon=True).start()
        ended.set()
        os.sched_setaffinity(0, cpus)
        report = run.stdout.read()
        memory = os.wait4(run.pid, 0)[2].ru_maxrss / 1024
    if not report:
        sys.exit(said)
    return json.loads(report), memory, sum(answers)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("program")
    parser.add_argument("--seconds", type=float, default=10)
    own, more = (sys.argv[1:], [])
    if "--" in own:
        own, more = own[: own.index("--")], own[own.index("--") + 1 :]
    arguments = parser.parse_args(own, argparse.Namespace(more=more))
    print("| Dashboard | Wake-up p99, µs | Exchange p99, µs | Compute p99, µs | Missed cycles | Dropped records | Peak memory, MB | Queries | Fault |")
    print("|---" * 9 + "|")
    for name, clients in [("Off", None), ("No client", 0), (f"{CLIENTS} clients, {STALLED} stalled", CLIENTS)]:
        report, memory, answered = measure(arguments, clients)
        times = [f"{1e6 * report['timing'][phase]['p99_s']:.1f}" for phase in ("wake_up", "exchange", "compute")]
        missed = f"{report['missed_cycles']} of {report['cycles']}"
        cells = [name, *times, missed, report["dropped_cycles"], round(memory), answered, report["fault"] or "none"]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
