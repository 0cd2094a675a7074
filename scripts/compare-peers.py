#!/usr/bin/env python3
"""Times our exchange and wake-up beside their peers, in one run over veth against the virtual rig.

Needs cargo, pysoem and cyclictest. As root, every master and cyclictest run under SCHED_FIFO.
All run at a period of 250 µs, one after another.
"""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PERIOD_US = 250


def build(*arguments):
    """Builds with cargo, and returns the programs by the name of their target."""
    command = ["cargo", "build", "--message-format=json-render-diagnostics", *arguments]
    lines = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    return {it["target"]["name"]: it["executable"] for it in map(json.loads, lines) if it.get("executable")}


def output(*command, timeout):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, timeout=timeout).stdout


def percentiles(times_ns):
    ordered = sorted(times_ns)
    return [ordered[max(math.ceil(share * len(ordered)), 1) - 1] / 1000 for share in (0.5, 0.99, 0.999, 1)]


def table(title, rows):
    print(f"\n{title + ', µs':<40}{'p50':>9}{'p99':>9}{'p99.9':>9}{'max':>9}{'count':>9}")
    for name, times in rows.items():
        cells = "".join(f"{value:9.1f}" for value in percentiles(times)) if times else "  not measured"
        print(f"{name:<40}{cells}{len(times):9}")


def cyclictest(cycles, priority, timeout):
    """Its latencies in ns, or none if it may not run."""
    command = ["cyclictest", "-v", "-N", "-m", "--default-system", f"-i{PERIOD_US}", f"-l{cycles}", *priority]
    try:
        rows = [line.split(":") for line in output(*command, timeout=timeout).splitlines()]
    except subprocess.CalledProcessError:
        return []
    return [int(row[2]) for row in rows if len(row) == 3 and all(cell.strip().isdigit() for cell in row)]


def measure(programs, seconds):
    cycles, timeout = str(int(seconds * 1e6 / PERIOD_US)), 60 + 20 * seconds
    serve = [programs["hil-bench"], "rig", "dummy-tool", "--set", f"loop.period={PERIOD_US} us"]
    rig = subprocess.Popen([*serve, "--interface", "ecat-rig"], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    try:
        if b"serving" not in (greeting := rig.stderr.readline()):
            sys.exit(f"the rig did not start: {greeting.decode()}")
        own = json.loads(output(programs["bus"], "ecat", cycles, timeout=timeout))
        fifo = ["chrt", "--fifo", "80"] if own["fifo"] else []
        stock = json.loads(output(*fifo, programs["stock-ethercrab"], "ecat", cycles, timeout=timeout))
        soem = json.loads(output(*fifo, sys.executable, ROOT / "scripts/peers/soem.py", "ecat", cycles, timeout=timeout))
    finally:
        rig.terminate()
        rig.wait()
    plain = cyclictest(cycles, ["-p80", f"-a{max(os.sched_getaffinity(0))}"] if fifo else [], timeout)

    print(f"\nScheduling: {'SCHED_FIFO 80' if fifo else 'ordinary'}. All times include the rig's answer.")
    exchanges = {
        "raw socket, the same frame (the floor)": own["floor"],
        "hil-bench": own["ours"],
        "ethercrab's tx_rx_task": stock,
        "SOEM, with Python, 1 sample a cycle": soem["times_ns"],
    }
    table("Exchange", exchanges)
    print(f"The first two give up after 7/8 of a period; hil-bench did so {own['lost']} times.")
    table("Wake-up", {"hil-bench (sleeps, then spins)": own["wake_up"], "cyclictest (sleeps)": plain})
    print("After a stall, hil-bench counts every cycle that it overran, and cyclictest only one.")
    floor, ours, theirs = (percentiles(times)[0] for times in (own["floor"], own["ours"], stock))
    print(f"\nOur median exchange is {ours / floor:.2f} times the floor and {ours / theirs:.2f} times tx_rx_task's.")
    if plain:
        print(f"Our p99 wake-up is {percentiles(own['wake_up'])[1] / percentiles(plain)[1]:.2f} times cyclictest's.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="for each contestant (default 10)")
    parser.add_argument("--profile", default="release", help="cargo's profile (default release)")
    parser.add_argument("--programs", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if not 0.1 <= arguments.seconds <= 600:
        parser.error("--seconds must be from 0.1 to 600")
    if arguments.programs:
        return measure(arguments.programs, arguments.seconds)
    if not shutil.which("cyclictest") or subprocess.run([sys.executable, "-c", "import pysoem"]).returncode:
        sys.exit("install rt-tests and pysoem first")
    profile = f"--profile={arguments.profile}"
    programs = build(profile, "--workspace", "--bin=hil-bench", "--bench=bus")
    programs |= build(profile, "--manifest-path=scripts/peers/stock-ethercrab/Cargo.toml", "--target-dir=target/peers")
    namespace = [ROOT / "scripts/veth.sh", *(["--privileged"] if os.geteuid() == 0 else [])]
    again = [sys.executable, __file__, f"--seconds={arguments.seconds}", f"--programs={json.dumps(programs)}"]
    sys.exit(subprocess.run([*namespace, *again]).returncode)


if __name__ == "__main__":
    main()
