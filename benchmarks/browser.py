"""How long the labs of the built site take to answer, in Chromium."""

import statistics
import sys
import time
from pathlib import Path

from mlmc_lab.course import labs

TARGET = 150  # milliseconds
# The times from the click to the frames that show the first picture and the last.
ANSWER = """async lab => {
    const start = performance.now();
    const reached = (...states) => new Promise(done => {
        const watcher = new MutationObserver(() => {
            if (!states.includes(lab.dataset.state)) return;
            watcher.disconnect();
            requestAnimationFrame(() => done(performance.now() - start));
        });
        watcher.observe(lab, {attributeFilter: ["data-state"]});
    });
    [...lab.querySelectorAll("button")].find(b => b.textContent == "New sample").click();
    return Promise.all([reached("sampling", "ready"), reached("ready")]);
}"""
# The same for the first picture, if the click comes while the lab is still sampling.
INTERRUPT = f"""async lab => {{
    ({ANSWER})(lab);
    await new Promise(done => setTimeout(done, 700));
    return (await ({ANSWER})(lab))[0];
}}"""


def answers() -> None:
    sys.path.append(str(Path(__file__).parents[1] / "book" / "_tools"))
    import browsers
    from playwright.sync_api import sync_playwright
    from serve import SITE, serving

    print("\nLabs at their starting settings, in the browser: medians of 5 new samples")
    if not (SITE / "_python").is_dir() or browsers.find_chromium() is None:
        return print("  Left out: this needs Chromium, and a site that `make book` built with npm.")
    pages = [p for p in sorted(SITE.glob("book/*.html")) if "data-lab=" in p.read_text("utf-8")]
    with sync_playwright() as playwright, serving(SITE) as address:
        browser = browsers.launch_chromium(playwright)
        for page in pages:
            with browser.new_page(viewport={"width": 1280, "height": 900}) as tab:
                tab.goto(f"{address}book/{page.name}")
                tab.wait_for_selector(".mlmc-fitted")
                for skip in tab.get_by_text("Skip the question").all():
                    skip.click()
                _report(tab.locator(".mlmc-live"))


def _report(lab) -> None:
    name = lab.evaluate("lab => JSON.parse(lab.dataset.lab).name")
    lab.scroll_into_view_if_needed()
    start_up, pictures, native = lab.evaluate(ANSWER)[0], [], []
    for seed in range(3, 8):  # the same seeds as the page uses
        pictures.append(lab.evaluate(ANSWER))
        start = time.perf_counter()
        getattr(labs, name)(seed=seed)
        native.append(1e3 * (time.perf_counter() - start))
    first, last = map(statistics.median, zip(*pictures, strict=True))
    ratio = last / statistics.median(native)
    restart = statistics.median(lab.evaluate(INTERRUPT) for _ in range(5))
    print(
        f"  {name:13} first picture {first:3.0f} ms, or {restart:3.0f} ms if it was sampling "
        f"(target {TARGET}); last {last / 1e3:.1f} s, which is {ratio:.1f} times native; "
        f"starting Python {start_up / 1e3:.1f} s"
    )
