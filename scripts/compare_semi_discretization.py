#!/usr/bin/env python3
"""Times the stability solver against textbook semi-discretization in NumPy, on one core each.

The baseline is the zeroth-order method of Insperger and Stepan with 40 steps a tooth period, on
the classic benchmark: one mode along the feed, two straight teeth, down-milling. It is timed on
a random sample of the 400 x 200 map, and its error is taken against tests/reference/milling.csv.

    scripts/compare_semi_discretization.py [--points N] [--benchmark PROGRAM]

Needs NumPy and SciPy, and Cargo unless --benchmark names a built `lobes_benchmark` example.
"""

import argparse
import csv
import os
import subprocess
import time
from pathlib import Path

# NumPy reads these when it is imported.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from scipy.linalg import expm

ROOT = Path(__file__).resolve().parent.parent
OMEGA, ZETA, MASS = 2 * np.pi * 922, 0.011, 0.03993
TEETH, TANGENTIAL, RADIAL = 2, 6e8, 2e8
STEPS = 40


def directional_factors(immersion, direction):
    """The mean directional factor of each step, in N/m^2. It serves every speed and depth."""
    arc = np.arccos(1 - 2 * immersion)
    entry, leave = (0, arc) if direction == "up" else (np.pi - arc, np.pi)
    pitch, fine = 2 * np.pi / TEETH, 200
    spindle = (np.arange(STEPS * fine) + 0.5) * pitch / (STEPS * fine)
    angle = spindle + pitch * np.arange(TEETH)[:, None]
    factor = np.sin(angle) * (TANGENTIAL * np.cos(angle) + RADIAL * np.sin(angle))
    factor *= (entry <= angle) & (angle <= leave)
    return factor.sum(axis=0).reshape(STEPS, fine).mean(axis=1)


def modulus(factors, rpm, depth):
    """The spectral radius of the map over one tooth period of [x, v, x(-1), ..., x(-STEPS)]."""
    step = 60 / (rpm * TEETH * STEPS)
    shift = np.eye(STEPS + 2, k=-1)
    shift[1, 0], shift[2, 1], shift[2, 0] = 0, 0, 1
    monodromy = np.eye(STEPS + 2)
    for stiffness in depth * factors / MASS:
        present = np.array([[0, 1], [-(OMEGA**2) - stiffness, -2 * ZETA * OMEGA]])
        flow = expm(present * step)
        delayed = (flow - np.eye(2)) @ np.linalg.solve(present, [0, stiffness])
        shift[:2, :2] = flow
        shift[:2, -2] = shift[:2, -1] = delayed / 2
        monodromy = shift @ monodromy
    return np.abs(np.linalg.eigvals(monodromy)).max()


def baseline_seconds(immersion, points):
    """The time for one point of the map: the least of three passes, as for the solver."""
    factors = directional_factors(immersion, "down")
    sample = np.random.default_rng(1).uniform([5e3, 0], [25e3, 0.01], (points, 2))
    passes = []
    for _ in range(3):
        start = time.perf_counter()
        for rpm, depth in sample:
            modulus(factors, rpm, depth)
        passes.append(time.perf_counter() - start)
    return min(passes) / points


def baseline_errors():
    """The relative error of the baseline in each modulus of the reference table."""
    with open(ROOT / "tests/reference/milling.csv", newline="") as table:
        for row in csv.DictReader(table):
            factors = directional_factors(float(row["radial_immersion"]), row["direction"])
            for depth, column in [(0.5e-3, "modulus_at_0.5mm"), (2e-3, "modulus_at_2mm")]:
                found = modulus(factors, float(row["speed_rpm"]), depth)
                yield abs(found / float(row[column]) - 1)


def solver_times(program):
    """Seconds and points for each case of the benchmark."""
    cargo = "cargo run -q --release -p sim-core --example lobes_benchmark --".split()
    command = [os.path.abspath(program)] if program else cargo
    text = subprocess.check_output([*command, "classic"], cwd=ROOT, text=True)
    rows = csv.DictReader(text.splitlines())
    return {row["case"]: (float(row["seconds"]), int(row["points"])) for row in rows}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--points", type=int, default=300, help="points timed in NumPy")
    parser.add_argument("--benchmark", metavar="PROGRAM", help="a built lobes_benchmark")
    arguments = parser.parse_args()
    if arguments.points < 1:
        parser.error("--points must be at least 1")

    times = solver_times(arguments.benchmark)
    print("immersion  boundary, 400 speeds  4000 speeds  map, a point  NumPy, a point  ratio")
    for immersion in ["0.05", "1"]:
        boundary, _ = times[f"classic boundary {immersion}"]
        longer, _ = times[f"classic boundary {immersion} at ten times the speeds"]
        seconds, points = times[f"classic map {immersion}"]
        ours, theirs = seconds / points, baseline_seconds(float(immersion), arguments.points)
        print(
            f"{immersion:>9}  {boundary * 1e3:17.1f} ms  {longer * 1e3:8.0f} ms"
            f"  {ours * 1e6:9.2f} µs  {theirs * 1e6:11.0f} µs  {theirs / ours:5.0f}"
        )
    errors = list(baseline_errors())
    print(f"NumPy's error in the modulus: median {np.median(errors):.1%}, worst {max(errors):.1%}")


if __name__ == "__main__":
    main()
