import pytest

import gcmlib as gcm
from tests.reference import AGES


@pytest.fixture
def dental():
    return gcm.load("dental")


@pytest.fixture
def fit(dental):
    return gcm.GrowthCurve.from_wide(dental, AGES, between="0 + sex")
