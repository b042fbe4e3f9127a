"""Find the browser that prints the handouts and opens the pages in tests."""

import shutil


def installed_chromium() -> str | None:
    """Return the path of Chromium or Chrome, if either is on PATH."""
    names = ["chromium", "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)
