"""What the tests of the labs and the editors do on a page."""

from playwright.sync_api import expect

expect.set_options(timeout=60_000)

RUN = "async job => (window.python ??= new Python(0)).run(job, () => {})"


def button(place, name):
    return place.get_by_role("button", name=name, exact=True)


def headline(lab):
    expect(lab).to_have_attribute("data-state", "ready")
    return lab.locator(".mlmc-headline").text_content()
