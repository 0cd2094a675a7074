#!/usr/bin/env python3
"""A long free-running run with the recording, the dashboard and a client: is memory flat, and is
every sample accounted for? Exits 1 if not.

    scripts/soak.py target/release/hil-bench [--minutes 20] [--folder DIR]

The depth changes every 10 s, so the structure keeps being tapped. The recording takes 180 MB a
minute, and is removed afterwards.
"""

import argparse
import http.client
import itertools
import json
import re
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from dashboard_load import client

SAMPLES_PER_CYCLE = 10
# Over the last three quarters of the run, when every ring has long been full.
ALLOWED_GROWTH_MB = 2


def memory_mb(pid):
    found = re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) / 1024 if found else None


def set_depth(port, token, depth):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
    body = json.dumps({"command": "set", "settings": {"cut.depth": depth}})
    connection.request("POST", "/api/command", body, {"Authorization": f"Bearer {token}"})
    connection.getresponse().read()


def soak(program, seconds, folder):
    """The run's report, and its memory every 10 s."""
    settings = ["cut.depth=7 mm", "simulation.noise=10 nm", f"loop.duration={seconds} s", "limits.outage=100 ms"]
    command = [program, "run", "dummy-tool", "--free-running", "--dashboard", "--arm", "--json", "--out", folder]
    command += [f"--set={setting}" for setting in settings]
    run = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    url = next(filter(None, (re.search(r":(\d+)/#token=(\w+)", line) for line in run.stderr)), None)
    if not url:
        sys.exit("the run did not start")
    port, token, ended, memory = int(url[1]), url[2], threading.Event(), []
    threading.Thread(target=client, args=(port, token, False, ended, []), daemon=True).start()
    for _, depth in zip(range(10, seconds - 5, 10), itertools.cycle(["8 mm", "7 mm"])):
        time.sleep(10)
        if run.poll() is not None:
            break
        memory.append(memory_mb(run.pid))
        print(f"{10 * len(memory)} s: {memory[-1]:.1f} MB", file=sys.stderr)
        set_depth(port, token, depth)
    report, _ = run.communicate()
    ended.set()
    return json.loads(report), memory


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("program")
    parser.add_argument("--minutes", type=int, default=20, choices=range(1, 601), metavar="1..600")
    parser.add_argument("--folder", help="where to record (default: the temporary folder)")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        report, memory = soak(arguments.program, 60 * arguments.minutes, folder)
        size = Path(report["recording"]).stat().st_size
        command = [arguments.program, "replay", report["recording"], "--json"]
        replay = json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)

    settled = memory[len(memory) // 4 :] or [float("nan")]
    print(f"Cycles: {report['cycles']}, {report['missed_cycles']} missed, {report['dropped_cycles']} dropped")
    print(f"Fault: {report['fault'] or 'none'}")
    print(f"Memory after the first quarter: {min(settled):.1f} to {max(settled):.1f} MB")
    print(f"Recording: {size / 1e9:.2f} GB, {SAMPLES_PER_CYCLE * replay['cycles']} samples without a gap")
    print(f"Replay identical: {replay['identical']}")
    whole = replay["identical"] and replay["cycles"] == report["cycles"] and not report["fault"]
    sys.exit(0 if whole and settled[-1] - settled[0] <= ALLOWED_GROWTH_MB else 1)


if __name__ == "__main__":
    main()
