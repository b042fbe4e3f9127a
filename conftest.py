"""Settings shared by the tests and the docstring examples."""

from collections.abc import Iterator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import gcmlib as gcm

plt.switch_backend("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def usual_imports(doctest_namespace: dict[str, Any]) -> Iterator[None]:
    """Give the docstring examples their imports, and close figures afterwards."""
    doctest_namespace.update(gcm=gcm, np=np, pd=pd, plt=plt)
    yield
    plt.close("all")
