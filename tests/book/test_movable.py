"""Move the figures of the built book, opened from disk as a reader with no network would."""

import io
import re
from contextlib import contextmanager
from urllib.parse import unquote

import numpy as np
import pytest
from bs4 import BeautifulSoup
from matplotlib.image import imread
from playwright.sync_api import expect

from tools.notebooks import ROOT, chapters, notebooks, pages, read

HTML = ROOT / "_build" / "html"
pytestmark = pytest.mark.built

FIGURES = {
    path.stem: count
    for path in notebooks()
    if (count := sum("movable" in cell.metadata.get("tags", []) for cell in read(path).cells))
}
STILL, CHART = ".tag_movable .cell_output img", ".tag_movable .movable"

# Shapes and text only: a change of label for screen readers is not a change of drawing.
DRAWING = """chart => [...chart.querySelectorAll('svg :is(path, line, text)')].map(mark =>
  ['d', 'transform', 'x2', 'y2'].map(name => mark.getAttribute(name)) + mark.textContent).join()"""
SMALLEST_TEXT = """svg => Math.min(...[...svg.querySelectorAll('text')].map(text =>
  parseFloat(getComputedStyle(text).fontSize))) * svg.getScreenCTM().a"""
CUT_OFF = """svg => [...svg.querySelectorAll('text')].filter(text => {
  const [box, frame] = [text, svg].map(part => part.getBoundingClientRect());
  return box.left < frame.left - 1 || box.right > frame.right + 1 || box.top < frame.top - 1;
}).map(text => text.textContent)"""
OUTSIDE_THE_SCREEN = """chart => [...chart.querySelectorAll('svg, label, label > *')]
  .map(part => part.getBoundingClientRect())
  .some(box => box.left < 0 || box.right > document.documentElement.clientWidth)"""


@contextmanager
def opened(browser, name, width=1400, **options):
    """Open a chapter, and fail if it asks for anything but files. Such a request is not sent."""
    outside = []

    def refuse(route):
        outside.append(route.request.url)
        route.abort()

    with browser.new_page(viewport={"width": width, "height": 900}, **options) as tab:
        tab.route(re.compile("^(?!file:)"), refuse)
        # Typesetting takes most of a page's time, and test_browser.py checks it.
        tab.route("**/mathjax/**", lambda route: route.abort())
        tab.goto((HTML / "chapters" / f"{name}.html").as_uri())
        yield tab
    assert outside == []


def drawn(tab, name):
    """Wait until every chart has replaced its still image, and return the charts."""
    expect(tab.locator(f"{CHART} svg")).to_have_count(FIGURES[name])
    expect(tab.locator(f"{STILL}:visible")).to_have_count(0)
    return tab.locator(CHART).all()


def dead_controls(chart):
    """Return the labels of the controls whose arrow keys leave the drawing as it was."""
    controls = chart.locator("input, select").all()
    assert controls
    dead = []
    for control in controls:
        before = chart.evaluate(DRAWING)
        at_end = control.input_value() == control.get_attribute("max")
        control.press("ArrowLeft" if at_end else "ArrowRight")
        for _ in range(20):
            if chart.evaluate(DRAWING) != before:
                break
            chart.page.wait_for_timeout(50)
        else:
            dead.append(control.evaluate("control => control.labels[0].textContent"))
    return dead


def luminance(part):
    """Return the relative luminance (WCAG) of each pixel, as it is on the screen."""
    rgb = imread(io.BytesIO(part.screenshot()))[..., :3]
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    return linear @ [0.2126, 0.7152, 0.0722]


def is_light_on_dark(part):
    pixels = luminance(part)
    ground = np.median(pixels)
    return ground < 0.05 and (pixels.max() + 0.05) / (ground + 0.05) >= 4.5


def test_at_least_five_chapters_have_a_figure_that_moves():
    assert sum(path.stem in FIGURES for path in chapters()) >= 5


@pytest.mark.parametrize("name", FIGURES)
def test_every_control_changes_the_drawing_and_no_label_leaves_it(browser, name):
    with opened(browser, name) as tab:
        for chart in drawn(tab, name):
            assert dead_controls(chart) == []
            for key in ["Home", "End"]:
                for control in chart.locator("input, select").all():
                    control.press(key)
                assert chart.locator("svg").evaluate(CUT_OFF) == []


def test_a_control_that_does_nothing_is_found(browser):
    name = next(iter(FIGURES))
    with opened(browser, name) as tab:
        chart = drawn(tab, name)[0]
        idle = "<label>idle<input type=range></label>"
        chart.evaluate("(chart, idle) => chart.insertAdjacentHTML('beforeend', idle)", idle)
        assert dead_controls(chart) == ["idle"]


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_can_be_read_on_a_phone_in_the_dark(browser, name):
    with opened(browser, name, width=375, color_scheme="dark") as tab:
        for chart in drawn(tab, name):
            svg = chart.locator("svg")
            assert not chart.evaluate(OUTSIDE_THE_SCREEN)
            assert chart.evaluate("chart => chart.scrollWidth <= chart.clientWidth")
            assert svg.evaluate(SMALLEST_TEXT) >= 10
            assert is_light_on_dark(svg)
            assert is_light_on_dark(chart.locator(".vega-bind-name").first)


@pytest.mark.parametrize("name", FIGURES)
def test_without_scripts_the_still_image_shows(browser, name):
    with opened(browser, name, java_script_enabled=False) as tab:
        expect(tab.locator(f"{STILL}:visible")).to_have_count(FIGURES[name])
        for still in tab.locator(STILL).all():
            assert still.evaluate("image => image.naturalWidth") > 0


@pytest.mark.parametrize("name", pages())
def test_a_page_with_its_images_and_chart_data_is_under_3_mb(name):
    page = HTML / f"{name}.html"
    soup = BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser")
    sources = {image["src"] for image in soup.select("img[src]:not([src^='data:'])")}
    files = [page, *(page.parent / unquote(source) for source in sources)]
    assert sum(file.stat().st_size for file in files) < 3e6
