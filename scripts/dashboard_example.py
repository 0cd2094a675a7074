#!/usr/bin/env python3
"""Drives a run through the dashboard's API: deeper until it chatters, then the support on.

    hil-bench run robot-assisted --dashboard --set event= --set "loop.duration=10 min"
    scripts/dashboard_example.py 'http://127.0.0.1:PORT/#token=TOKEN'
"""

import json
import sys
import time
import urllib.error
import urllib.request

if len(sys.argv) != 2 or "#token=" not in sys.argv[1]:
    sys.exit(__doc__)
BASE, TOKEN = sys.argv[1].split("#token=")
# Past any proxy, which has no business with the token.
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def call(path, **command):
    body = json.dumps(command).encode() if command else None
    request = urllib.request.Request(f"{BASE}api/{path}", body, {"Authorization": f"Bearer {TOKEN}"})
    try:
        with OPENER.open(request, timeout=5) as response:
            return json.load(response)
    except urllib.error.HTTPError as refusal:
        sys.exit(f"refused: {json.load(refusal)['error']}")


def verdict_after(**command):
    """Sends a command that starts a new segment, and waits for that segment's verdict."""
    before = (call("status")["segment"] or {"number": 0})["number"]
    call("command", **command)
    for _ in range(100):
        time.sleep(0.1)
        segment = call("status")["segment"]
        if segment and segment["number"] > before and segment["verdict"] != "undecided":
            return segment["verdict"]
    return "undecided"


while call("status")["phase"] == "starting":
    time.sleep(0.1)
try:
    call("command", command="set", settings={"cut.depth": "6 mm", "support.enabled": False})
    print("6 mm:", verdict_after(command="arm"))
    for depth in ("7 mm", "8 mm", "9 mm", "10 mm"):
        verdict = verdict_after(command="set", settings={"cut.depth": depth})
        print(f"{depth}: {verdict}")
        if verdict == "chatter":
            break
    print("with the support:", verdict_after(command="set", settings={"support.enabled": True}))
finally:
    call("command", command="stop")
