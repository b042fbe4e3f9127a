"""Print each built deck to a PDF in `_build/handouts`, with one whole slide on each page."""

import shutil
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

from tools.chromium import installed_chromium
from tools.notebooks import ROOT

# reveal.js's own print layout cuts figures across pages. So each slide keeps its screen layout, and
# is moved into a frame of its own, which is one page.
_AS_PAGES = """async () => {
  await new Promise(done => Reveal.isReady() ? done() : Reveal.on('ready', done));
  await Promise.all([window.MathJax?.startup?.promise, document.fonts.ready]);
  const slides = Reveal.getSlides();
  const pages = slides.map((slide, number) => `
    <div class="reveal sheet"><div class="slides"><section><section>${slide.innerHTML}</section>
    </section></div><div class="slide-number">${number + 1}/${slides.length}</div></div>`);
  Reveal.destroy();
  document.body.innerHTML = pages.join('');
  await Promise.all([...document.images].map(image => image.decode()));
}"""
_STYLE = """
html, body { height: auto !important; margin: 0; overflow: visible !important; }
.reveal.sheet { break-inside: avoid; height: 720px; width: 1280px; }
.sheet .slides > section, .sheet .slides section > section { display: flex; height: 720px; }
.sheet .fragment { opacity: 1 !important; visibility: visible !important; }
"""


def write(browser: Browser, deck: Path, folder: Path) -> Path:
    """Print one deck, with its answers shown and the still image of each chart."""
    with browser.new_page(viewport={"width": 1280, "height": 720}) as tab:
        tab.route("**/sliders.js*", lambda route: route.fulfill(body=""))
        tab.goto(deck.as_uri())
        tab.evaluate(_AS_PAGES)
        tab.add_style_tag(content=_STYLE)
        tab.emulate_media(media="screen")
        path = folder / f"{deck.stem}.pdf"
        tab.pdf(path=path, width="1280px", height="720px", print_background=True)
    return path


if __name__ == "__main__":
    program = installed_chromium()
    handouts = ROOT / "_build" / "handouts"
    shutil.rmtree(handouts, ignore_errors=True)
    with sync_playwright() as playwright:
        if program is None and not Path(playwright.chromium.executable_path).exists():
            raise SystemExit(
                "The handouts need Chromium or Chrome on PATH. Or let Playwright fetch one: "
                ".venv/bin/playwright install chromium"
            )
        chromium = playwright.chromium.launch(executable_path=program)
        for page in sorted((ROOT / "_build" / "slides").glob("[0-9]*.html")):
            print(f"Wrote {write(chromium, page, handouts).relative_to(ROOT)}")
