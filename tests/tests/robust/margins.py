"""Checks the margins that `stability` gives against python-control, from the set-ups alone."""

import itertools
import json
import sys

import control
import numpy as np
import tomllib

UNITS = {"us": 1e-6, "ms": 1e-3, "Hz": 1, "N/m": 1}
S = control.tf("s")


def si(text):
    number, unit = text.split()
    return float(number) * UNITS[unit]


def mode(frequency, damping_ratio, stiffness):
    omega = 2 * np.pi * frequency
    flow = [[0, omega], [-omega, -2 * damping_ratio * omega]]
    return control.ss(flow, [[0], [omega / stiffness]], [[1, 0]], 0)


def law_of(support, stiffness):
    name = support.get("law", "proportional")
    if name == "proportional":
        return control.ss([], [], [], (1 - support["gain"]) * stiffness, si(support["period"]))
    if name == "state-space":
        own = support["state_space"]
        return control.ss(*(own[key] for key in "abcd"), si(own["period"]))
    bank = support["robust"]
    gains = np.reshape(bank["gains"], (-1, 2))
    total = control.ss([], [], [], 0)
    for frequency, (low, band) in zip(bank["frequencies"], gains, strict=True):
        ratio = S / (2 * np.pi * si(frequency))
        total += control.ss(
            (low + band * ratio) / (ratio**2 + 2 * bank["damping_ratio"] * ratio + 1)
        )
    washout = control.ss(S / (S + 2 * np.pi * si(bank["washout"])))
    return control.c2d(total * washout, si(bank["period"]), "tustin")


def check(setup, margins):
    modes = [
        (si(m["frequency"]), m["damping_ratio"], si(m["stiffness"])) for m in setup["plant"]["mode"]
    ]
    law = law_of(setup["support"], 1 / sum(1 / m[2] for m in modes))
    lag = control.ss(1 / (si(setup["actuator"]["lag"]) * S + 1))
    waiting = round(3 * si(setup["loop"]["period"]) / law.dt)
    delay = control.ss(control.tf([1], [1] + [0] * waiting, law.dt))

    def loop(modes):
        plant = control.parallel(*(mode(*m) for m in modes)) * lag
        return -law * control.c2d(plant, law.dt) * delay

    def is_stable(open_loop):
        return max(abs(control.feedback(open_loop).poles())) < 1

    nominal = loop(modes)
    omega = np.geomspace(1, 0.999 * np.pi / law.dt, 6000)
    response = control.frequency_response(nominal, omega)
    data = (response.magnitude, np.degrees(np.unwrap(response.phase)), omega)
    _, phases, _, _, crossings, _ = control.stability_margins(data, returnall=True)
    assert abs(min(abs(phases)) - margins["phase_deg"]) < 0.3, phases
    assert abs(min(np.radians(phases % 360) / crossings) / margins["delay_s"] - 1) < 0.01
    assert is_stable(nominal * (0.995 * margins["gain"]))
    assert not is_stable(nominal * (1.005 * margins["gain"]))

    def tolerates(error):
        corners = itertools.product([1 - error, 1, 1 + error], repeat=len(modes))
        plants = (
            [(f * r, z, k * r * r) for (f, z, k), r in zip(modes, ratios, strict=True)]
            for ratios in corners
        )
        return all(is_stable(loop(plant)) for plant in plants)

    assert tolerates(margins["frequency"])
    assert margins["frequency"] == 0.5 or not tolerates(margins["frequency"] + 0.002)

    stiffness, worst = (
        margins["unknown_mode_stiffness_n_per_m"],
        margins["unknown_mode_frequency_hz"],
    )
    assert not is_stable(loop([*modes, (worst, 0.01, 0.95 * stiffness)]))
    for frequency in [worst, *np.geomspace(margins["unknown_modes_from_hz"], 2500, 60)]:
        assert is_stable(loop([*modes, (frequency, 0.01, 1.05 * stiffness)])), frequency


for case in json.loads(sys.argv[1]):
    print(case)
    with open(case["setup"], "rb") as file:
        check(tomllib.load(file), case["margins"])
