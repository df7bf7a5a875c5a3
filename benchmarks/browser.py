"""How long the labs of the built site take to answer, in Chromium."""

import statistics
import sys
import time
from pathlib import Path

from mlmc_lab.course import labs

TARGET = 150  # milliseconds
# From the click to the frame after the one that shows the answer.
ANSWER = """lab => new Promise(done => {
    const start = performance.now();
    const watcher = new MutationObserver(() => {
        if (lab.dataset.state != "ready") return;
        watcher.disconnect();
        requestAnimationFrame(() => done(performance.now() - start));
    });
    [...lab.querySelectorAll("button")].find(b => b.textContent == "New sample").click();
    watcher.observe(lab, {attributeFilter: ["data-state"]});
})"""


def answers() -> None:
    sys.path.append(str(Path(__file__).parents[1] / "book" / "_tools"))
    import chromium
    from playwright.sync_api import sync_playwright
    from serve import SITE, serving

    print("\nLabs at their starting settings, from the click to the picture, over 15 new samples")
    if not (SITE / "_python").is_dir() or chromium.find() is None:
        return print("  Left out: this needs Chromium, and a site that `make book` built with npm.")
    pages = [p for p in sorted(SITE.glob("book/*.html")) if "data-lab=" in p.read_text("utf-8")]
    with sync_playwright() as playwright, serving(SITE) as address:
        browser = chromium.launch(playwright)
        for page in pages:
            with browser.new_page(viewport={"width": 1280, "height": 900}) as tab:
                tab.goto(f"{address}book/{page.name}")
                tab.wait_for_selector(".mlmc-fitted")
                _report(tab.locator(".mlmc-live"))


def _report(lab) -> None:
    name = lab.evaluate("lab => JSON.parse(lab.dataset.lab).name")
    lab.scroll_into_view_if_needed()
    first, browser, native = lab.evaluate(ANSWER), [], []
    for seed in range(3, 18):  # the same seeds as the page uses
        browser.append(lab.evaluate(ANSWER))
        start = time.perf_counter()
        getattr(labs, name)(seed=seed)
        native.append(1e3 * (time.perf_counter() - start))
    median = statistics.median(browser)
    print(
        f"  {name:13}{median:4.0f} ms (slowest {max(browser):.0f}; target {TARGET}), "
        f"{median / statistics.median(native):.1f} times its native computation; "
        f"the first, with Python's start, {first / 1e3:.1f} s"
    )
