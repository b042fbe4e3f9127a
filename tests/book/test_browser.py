"""Open the built book in a browser."""

import functools
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from tests.book.server import served
from tools.notebooks import ROOT, pages

HTML = ROOT / "_build" / "html"
pytestmark = pytest.mark.built

INSPECT = r"""async () => {
  const count = selector => document.querySelectorAll(selector).length;
  if (count('.math')) await window.MathJax?.startup?.promise;
  document.querySelectorAll('details').forEach(fold => fold.open = true);
  document.querySelectorAll('.toggle').forEach(fold => fold.classList.remove('toggle-hidden'));
  const prose = document.querySelector('main').cloneNode(true);
  prose.querySelectorAll('pre, code, script, mjx-container').forEach(part => part.remove());
  return {
    'unrendered mathematics': count('.math:not(:has(mjx-container))')
      || prose.textContent.match(/\$|\\[a-zA-Z]{2,}|:::/g)?.join(' '),
    'undefined mathematics': count('mjx-merror, mjx-container [style*="color: red"]'),
    'broken image': [...document.images].some(image => !image.naturalWidth),
    'sideways scroll': document.documentElement.scrollWidth > document.documentElement.clientWidth,
  };
}"""


@pytest.fixture(scope="module")
def site():
    assert HTML.is_dir(), "Run `make book` first."
    with served(HTML) as address:
        yield address


@pytest.fixture
def tab(browser):
    with browser.new_page() as page:
        yield page


@functools.cache
def anchors(path):
    soup = BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")
    return {tag["id"] for tag in soup.find_all(id=True)}


def is_broken(link):
    parts = urlsplit(link)
    path = HTML / unquote(parts.path).lstrip("/")
    return not path.is_file() or bool(
        parts.fragment and unquote(parts.fragment) not in anchors(path)
    )


def faults(tab, site, name, width, extra=""):
    """Open a page, with `extra` added to its article, and say what is wrong with it."""
    outside, failed = [], []

    def answer(route):
        if not route.request.url.startswith(site):
            outside.append(route.request.url)
            route.abort()
        elif extra and route.request.is_navigation_request():
            text = (HTML / f"{name}.html").read_text(encoding="utf-8")
            route.fulfill(
                body=text.replace("</article>", f"{extra}</article>"), content_type="text/html"
            )
        else:
            route.continue_()

    tab.route("**/*", answer)
    tab.on("response", lambda response: response.status >= 400 and failed.append(response.url))
    tab.set_viewport_size({"width": width, "height": 900})
    tab.goto(f"{site}{name}.html")
    found = tab.evaluate(INSPECT)
    links = tab.evaluate("[...document.links].map(link => link.href)")
    found["broken link"] = [link for link in links if link.startswith(site) and is_broken(link)]
    found |= {"outside request": outside, "failed request": failed}
    return {fault: detail for fault, detail in found.items() if detail}


@pytest.mark.parametrize("width", [1400, 375], ids=["desktop", "phone"])
@pytest.mark.parametrize("name", [*pages(), "search", "genindex"])
def test_page(tab, site, name, width):
    assert faults(tab, site, name, width) == {}


@pytest.mark.parametrize(
    ("fault", "extra"),
    [
        ("undefined mathematics", r'<span class="math">\(\nosuchmacro\)</span>'),
        ("unrendered mathematics", "<p>$x^2$</p>"),
        ("broken image", '<img src="absent.png">'),
        ("broken link", '<a href="index.html#absent">link</a>'),
        ("sideways scroll", '<div style="position: absolute; width: 3000px">wide</div>'),
    ],
)
def test_a_planted_fault_is_found(tab, site, fault, extra):
    assert fault in faults(tab, site, "chapters/toolbox", 375, extra)


def test_a_request_to_another_origin_is_found(tab, site):
    # Our own server under another name, and the request is stopped before it is sent.
    image = f'<img src="{site.replace("127.0.0.1", "localhost")}index.html">'
    assert "outside request" in faults(tab, site, "chapters/glossary", 375, image)


def test_search(tab, site):
    tab.goto(f"{site}search.html?q=masking")
    for page in ["straight-line", "your-own-data"]:
        expect(tab.locator(f"ul.search a[href*='{page}.html']").first).to_be_visible()


def test_a_solution_unfolds(tab, site):
    tab.goto(f"{site}chapters/growth-curves.html")
    solution = tab.locator(".solution").first
    expect(solution).to_contain_class("toggle-hidden")
    solution.get_by_role("button").first.click()
    expect(solution).not_to_contain_class("toggle-hidden")


def test_the_sidebar_opens_on_a_phone(tab, site):
    tab.set_viewport_size({"width": 375, "height": 800})
    tab.goto(f"{site}chapters/index.html")
    link = tab.locator(".bd-sidebar-primary a[href='straight-line.html']")
    expect(link).not_to_be_in_viewport()
    tab.locator(".primary-toggle:visible").click()
    expect(link).to_be_in_viewport()


def test_every_entry_of_the_reference_links_to_its_own_source():
    def soup(path):
        return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")

    entries = soup(HTML / "chapters" / "api.html").select("dt.sig-object[id]")
    assert len(entries) > 100
    pages = functools.cache(soup)
    for entry in entries:
        page, line = entry.select_one("a:has(.viewcode-link)")["href"].split("#")
        shown = pages(HTML / "chapters" / page).find(id=line).text
        assert entry["id"].rpartition(".")[2] in shown
