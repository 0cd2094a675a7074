"""Works the dashboard in headless Chromium, as an engineer would. tests/tests/dashboard.rs runs it.

    dashboard.py run|laws|travel|view|fault URL PROCESS_ID

It needs Playwright from PyPI, and chromium on PATH. With SCREENSHOTS set to a folder, it leaves
pictures there.
"""

import os
import shutil
import signal
import sys

from playwright.sync_api import expect, sync_playwright

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
LAPTOP, TABLET = {"width": 1366, "height": 768}, {"width": 820, "height": 1180}


def photograph(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        for kind, size in (("tablet", TABLET), ("laptop", LAPTOP)):
            page.set_viewport_size(size)
            page.wait_for_timeout(700)
            page.screenshot(path=f"{folder}/{name}-{kind}.png")


def turn(page, knob, value):
    page.fill(knob, value)
    page.press(knob, "Enter")


def zoom_to_single_samples(page):
    while page.get_attribute("#lanes", "data-samples-per-column") != "1":
        span = page.inner_text("#span")
        page.click("#closer")
        expect(page.locator("#span")).not_to_have_text(span)


def laws(page, _):
    expect(page.locator("#link")).to_contain_text("Live")
    page.click("#support")
    expect(page.locator("#supported")).to_contain_text("on")
    page.click("#arm")
    expect(page.locator("#verdict")).to_have_text("✓ Stable")

    page.select_option("#law", "state-space")
    expect(page.locator("#refusal")).to_contain_text("needs [support.state_space]")
    expect(page.locator("#law")).to_have_value("proportional")

    page.select_option("#law", "damper")
    expect(page.locator("#lobes-note")).to_contain_text("damper law")
    expect(page.locator("#gain")).to_be_hidden()
    expect(page.locator("#damping")).to_have_value("0.2")
    finding = page.inner_text("#finding").split("from")[1]
    turn(page, "#damping", "0.5")
    expect(page.locator("#events")).to_contain_text("support.damper.damping_ratio")
    expect(page.locator("#finding")).not_to_contain_text(finding)
    expect(page.locator("#verdict")).to_have_text("✓ Stable")
    expect(page.locator("#damping")).to_have_value("0.5")
    photograph(page, "damper")

    page.select_option("#law", "proportional")
    expect(page.locator("#lobes-note")).to_contain_text("gain 0.8")
    expect(page.locator("#damping")).to_be_hidden()
    page.click("#stop")
    expect(page.locator("#link")).to_contain_text("Ended")


def travel(page, _):
    expect(page.locator("#link")).to_contain_text("Live")
    expect(page.locator("#pass-note")).to_contain_text("tool at 360 mm")
    page.click("#arm")
    expect(page.locator("#link")).to_contain_text("Ended", timeout=60_000)
    expect(page.locator("#pass-note")).to_contain_text("tool at 400 mm")
    expect(page.locator("#pass-note")).not_to_contain_text("chatter in 0 ")
    photograph(page, "pass")


def run(page, _):
    verdict = page.locator("#verdict")
    expect(page.locator("#link")).to_contain_text("Live")
    expect(page.locator("#state")).to_contain_text("Idle")
    page.click("#arm")
    expect(verdict).to_have_text("✓ Stable")
    for depth in ("7.5", "9"):
        finding = page.inner_text("#finding").split("from")[1]
        turn(page, "#depth", depth)
        expect(page.locator("#finding")).not_to_contain_text(finding)
    expect(verdict).to_contain_text("Chatter")
    expect(page.locator("#showing")).to_contain_text("Held")
    expect(page.locator("#lobes-note")).to_contain_text("no support")
    photograph(page, "chatter")

    turn(page, "#gain", "1.5")
    expect(page.locator("#refusal")).to_contain_text("unstable by itself")
    expect(page.locator("#gain")).to_have_value("0.8")
    page.click("#support")
    expect(verdict).to_have_text("✓ Stable")
    expect(page.locator("#lobes-note")).to_contain_text("gain 0.8")
    page.select_option("#trigger", "tooth")
    expect(page.locator("#showing")).to_contain_text("Triggered")
    page.locator("#events button", has_text="support.enabled").click()
    expect(page.locator("#showing")).to_contain_text("Paused")
    photograph(page, "supported")
    zoom_to_single_samples(page)

    page.set_viewport_size({"width": 600, "height": 500})
    page.locator("#lobes").scroll_into_view_if_needed()
    expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
    page.click("#stop")
    expect(page.locator("#link")).to_contain_text("Ended")


def fault(page, process):
    expect(page.locator("#name")).to_have_text("<img src=x>")
    expect(page.locator("#fault")).to_contain_text("Check the cable")
    expect(page.locator("#arm")).to_be_disabled()
    photograph(page, "fault")
    assert page.locator("img").count() == 0

    os.kill(process, signal.SIGSTOP)
    try:
        expect(page.locator("#banner")).to_contain_text("CONNECTION LOST")
        expect(page.locator("#reset")).to_be_disabled()
        photograph(page, "lost")
    finally:
        os.kill(process, signal.SIGCONT)
    expect(page.locator("#link")).to_contain_text("Live")
    page.focus("#depth")
    page.keyboard.press("Escape")
    expect(page.locator("#link")).to_contain_text("Ended")


def view(page, _):
    expect(page.locator("#link")).to_have_text("Recording")
    expect(page.locator("#stop")).to_be_hidden()
    page.click("#next")
    expect(page.locator("#verdict")).to_contain_text("Chatter")
    photograph(page, "view")
    box = page.locator(".u-over").first.bounding_box()
    span = page.inner_text("#span")
    page.mouse.move(box["x"] + 0.15 * box["width"], box["y"] + 30)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 30, steps=3)
    page.mouse.up()
    expect(page.locator("#span")).not_to_have_text(span)
    zoom_to_single_samples(page)


def main():
    scenario, url, process = sys.argv[1:]
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or sys.exit("chromium is not on PATH")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=FLAGS).new_page(viewport=LAPTOP)
        errors = []
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("console", lambda message: "Content Security Policy" in message.text and errors.append(message.text))
        page.on("request", lambda request: request.url.startswith(url.split("#")[0]) or errors.append(request.url))
        page.goto(url)
        try:
            {"run": run, "laws": laws, "fault": fault, "travel": travel, "view": view}[scenario](page, int(process))
        except Exception:
            print(page.inner_text("body"), errors, file=sys.stderr)
            raise
        assert not errors, errors


if __name__ == "__main__":
    main()
