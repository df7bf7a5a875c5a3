"""The browsers that the other tests rely on."""

import pytest
from playwright.sync_api import expect
from reading import button, headline


@pytest.mark.firefox
def test_a_marked_test_runs_a_lab_on_a_dark_phone_in_each_browser(reader, request):
    tab, lab = reader("02", viewport={"width": 390, "height": 800}, color_scheme="dark")
    assert request.node.callspec.id[:5] in tab.evaluate("navigator.userAgent").lower()
    assert tab.evaluate("innerWidth") == 390
    expect(tab.locator("html")).to_have_attribute("data-theme", "dark")
    button(lab.first, "New sample").click()
    assert headline(lab.first)
