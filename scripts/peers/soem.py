#!/usr/bin/env python3
"""Takes a bus to OP with SOEM, an independent master, and prints one JSON object.

    soem.py INTERFACE [CYCLES]

With CYCLES it also times that many exchanges, 250 µs apart. The times include Python.
"""

import json
import sys
import time

import pysoem

PERIOD_NS = 250_000
PATIENCE_US = 2_000_000


def main(interface, cycles=0):
    # The defaults of a few milliseconds are for hardware, not for a process on a busy machine.
    pysoem.settings.timeouts.ret = 200_000
    pysoem.settings.timeouts.safe = PATIENCE_US
    pysoem.settings.timeouts.eeprom = PATIENCE_US
    master = pysoem.Master()
    master.open(interface)
    if master.config_init() <= 0:
        sys.exit(f"no devices on {interface}")
    master.config_map()
    master.config_dc()
    master.state_check(pysoem.SAFEOP_STATE, PATIENCE_US)

    def exchange():
        master.send_processdata()
        return master.receive_processdata(PATIENCE_US)

    exchange()
    master.state = pysoem.OP_STATE
    master.write_state()
    for _ in range(200):
        working_counter = exchange()
        state = master.read_state()
        if state == pysoem.OP_STATE:
            break
    result = {
        "devices": [device.name for device in master.slaves],
        "state": state,
        "working_counter": working_counter,
        "expected_working_counter": master.expected_wkc,
        "times_ns": [],
    }
    for _ in range(int(cycles)):
        time.sleep(PERIOD_NS / 1e9)
        start = time.perf_counter_ns()
        exchange()
        result["times_ns"].append(time.perf_counter_ns() - start)
    master.state = pysoem.INIT_STATE
    master.write_state()
    master.close()
    print(json.dumps(result))


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
