#!/usr/bin/env python3
"""Writes the synthetic measurements of docs/hammer-to-run.md into docs/synthetic/.

Needs only Python 3. It shares no code with hil-bench, so the example checks the program.
"""

import math
import random
from pathlib import Path

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "synthetic"

# Frequency in Hz, damping ratio and mass in kg.
MODES = {
    "x": [(780.0, 0.030, 0.25), (1450.0, 0.020, 0.12)],
    "y": [(820.0, 0.035, 0.28), (1520.0, 0.022, 0.13)],
}
# Cutting coefficient in N/mm^2 and edge coefficient in N/mm: tangential, radial, axial.
LAWS = [(800.0, 20.0), (240.0, 25.0), (120.0, 2.0)]
RATE = 10_000
SPACING = 1000
CONTACT = 0.4e-3
GRAVITY = 9.80665


def force(time, blows):
    """Hann pulses, each a start and a height."""
    pulses = (h * math.sin(math.pi * (time - t) / CONTACT) ** 2 for t, h in blows if 0 < time - t < CONTACT)
    return sum(pulses)


def acceleration(modes, blows, samples, substeps=20):
    """Integrates each mode by the classical Runge-Kutta method."""
    total = [0.0] * samples
    step = 1 / (RATE * substeps)
    for frequency, damping, mass in modes:
        omega = math.tau * frequency

        def slope(time, state):
            x, v = state.real, state.imag
            return complex(v, force(time, blows) / mass - 2 * damping * omega * v - omega**2 * x)

        state = 0j
        for tick in range(samples * substeps):
            time = tick * step
            a = slope(time, state)
            if tick % substeps == 0:
                total[tick // substeps] += a.imag
            b = slope(time + step / 2, state + step / 2 * a)
            c = slope(time + step / 2, state + step / 2 * b)
            state += step / 6 * (a + 2 * b + 2 * c + slope(time + step, state + step * c))
    return total


def hammer_test(axis, noise):
    blows = [((100 + hit * SPACING + noise.random()) / RATE, noise.uniform(80, 120)) for hit in range(5)]
    if axis == "x":
        blows.append((blows[2][0] + 0.004, 30.0))  # a bounce
    samples = 100 + 5 * SPACING
    lines = [
        "LabVIEW Measurement",
        "Writer_Version\t2",
        "Reader_Version\t2",
        "Separator\tTab",
        "Decimal_Separator\t.",
        "X_Columns\tNo",
        f"Description\tSynthetic hammer test along {axis}; nothing was measured",
        "***End_of_Header***",
        "",
        "Channels\t2",
        f"Samples\t{samples}\t{samples}",
        "Y_Unit_Label\tN\tg",
        "X_Dimension\tTime\tTime",
        "X0\t0\t0",
        f"Delta_X\t{1 / RATE}\t{1 / RATE}",
        "***End_of_Header***",
        "X_Value\tHammer\tAccelerometer\tComment",
    ]
    for sample, value in enumerate(acceleration(MODES[axis], blows, samples)):
        hammer = force(sample / RATE, blows) + noise.gauss(0, 0.2)
        lines.append(f"\t{hammer:.2f}\t{value / GRAVITY + noise.gauss(0, 0.3):.2f}")
    return lines


def slot_means(noise, teeth=2, depth=1.0):
    """Mean forces on the workpiece in a full slot."""
    lines = [
        "Synthetic mean forces in a slot; nothing was measured",
        "depth,feed,speed,Fx,Fy,Fz",
        "mm,mm/tooth,rpm,N,N,N",
    ]
    (kt, et), (kr, er), (ka, ea) = LAWS
    for feed in [0.04, 0.06, 0.08, 0.10, 0.12, 0.14, 0.16]:
        on_tool = [-kr * feed / 4 - er / math.pi, kt * feed / 4 + et / math.pi, ka * feed / math.pi + ea / 2]
        cells = [f"{-teeth * depth * mean + noise.gauss(0, 0.2):.2f}" for mean in on_tool]
        lines.append(f"{depth},{feed},12000," + ",".join(cells))
    return lines


def main():
    noise = random.Random(1)
    files = {f"tap-{axis}.lvm": hammer_test(axis, noise) for axis in MODES}
    files["slots.csv"] = slot_means(noise)
    FOLDER.mkdir(exist_ok=True)
    for name, lines in files.items():
        (FOLDER / name).write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
