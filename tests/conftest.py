import pytest

import gcmlib as gcm
from tests.reference import AGES
from tools.chromium import installed_chromium


@pytest.fixture
def dental():
    return gcm.load("dental")


@pytest.fixture
def fit(dental):
    return gcm.GrowthCurve.from_wide(dental, AGES, between="0 + sex")


@pytest.fixture(scope="module")
def browser():
    path = installed_chromium()
    if not path:
        pytest.skip("Chromium is not on PATH, so no page was opened.")
    # Imported here, so that the library's tests run without it.
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)
