"""Start the machine's own Chromium or Firefox, for screenshots and for the browser tests."""

import os
import shutil

from playwright.sync_api import Browser, Playwright

NO_CHROMIUM = "no Chromium found: install it (Debian: apt install chromium) or set CHROMIUM to it"
NO_FIREFOX = "no Firefox found: install it (Debian: apt install firefox-esr) or set FIREFOX to it"
# Firefox calls its maker's servers in the background. With no proxy and no look-up of names, it
# reaches only an address given in numbers, as the tests' own servers are.
_FIREFOX_PREFERENCES: dict[str, str | float | bool] = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.trr.mode": 5,  # no look-up over HTTPS either
    "network.captive-portal-service.enabled": False,
    "dom.push.connection.enabled": False,
    "ui.useOverlayScrollbars": 1,  # scroll bars take no width, as on a phone and in our Chromium
}
# MathJax sets an unknown command in red, and reports other faults as merror.
MATHS_FAULTS = "mjx-merror, mjx-assistive-mml [mathcolor=red]"
# The start of each thing in the article that scrolls sideways, is clipped, or leaves the column.
CUT_OFF = """() => {
    const article = document.querySelector("article.bd-article");
    const column = article.getBoundingClientRect();
    const shown = e => e.checkVisibility() && !e.closest("mjx-assistive-mml, button");
    const scrolls = e => e.scrollWidth > e.clientWidth + 1 && e.clientWidth > 1
        && getComputedStyle(e).overflowX != "visible" && !e.matches("select");
    const sticksOut = e => {
        const box = e.getBoundingClientRect();
        const room = e.closest("blockquote, details")?.getBoundingClientRect() ?? column;
        return e.matches("mjx-math, mlmc-run, img, table, pre, code, label")
            && (box.right > Math.min(room.right, innerWidth) + 1 || box.left < room.left - 1);
    };
    const all = [...article.querySelectorAll(":not(mjx-container *), mjx-math, mlmc-run")];
    const lost = all.filter(e => (scrolls(e) || sticksOut(e)) && shown(e));
    return [...new Set(lost.map(e => (e.closest(".math") ?? e).textContent.trim().slice(0, 80)))];
}"""


def find_chromium() -> str | None:
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


def launch_chromium(playwright: Playwright) -> Browser:
    path = find_chromium()
    if path is None:
        raise FileNotFoundError(NO_CHROMIUM)
    # Playwright's own flags already turn off the browser's background networking.
    return playwright.chromium.launch(
        executable_path=path, args=["--disable-gpu", "--disable-quic"]
    )


def find_firefox() -> str | None:
    return shutil.which(os.environ.get("FIREFOX", "firefox-esr")) or shutil.which("firefox")


def launch_firefox(playwright: Playwright) -> Browser:
    path = find_firefox()
    if path is None:
        raise FileNotFoundError(NO_FIREFOX)
    # This channel drives an ordinary Firefox, over WebDriver BiDi, and not Playwright's own build.
    return playwright.firefox.launch(
        channel="moz-firefox", executable_path=path, firefox_user_prefs=_FIREFOX_PREFERENCES
    )
