"""From wide and long tables to the responses, times and covariates of a growth curve."""

from collections.abc import Hashable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from numpy.polynomial import Polynomial

from gcmlib.errors import ArgumentError, DataError, DesignError, check_count, named
from gcmlib.inputs.design import variables
from gcmlib.inputs.tables import (
    check_columns,
    check_unique,
    complete_cases,
    numeric,
    warn_of_lookalikes,
)
from gcmlib.numerics.arrays import Array, finite_array


def polynomial_design(times: Array, degree: int) -> tuple[pd.DataFrame, Array, Array]:
    """Return plain powers of time, powers of centred time, and the map from these to those.

    The fit uses the centred powers, so it does not suffer when the times are calendar years.
    """
    degree = check_count("degree", degree, least=0)
    if degree >= len(np.unique(times)):
        raise DesignError(
            f"A polynomial of degree {degree} needs {degree + 1} different times, and there are "
            f"{len(np.unique(times))}. Lower the degree."
        )
    centre, half = (times.max() + times.min()) / 2, np.ptp(times) / 2 or 1.0
    to_powers = np.zeros((degree + 1, degree + 1))
    for power in range(degree + 1):
        to_powers[: power + 1, power] = (Polynomial([-centre / half, 1 / half]) ** power).coef
    names = ["intercept", "time", *(f"time^{power}" for power in range(2, degree + 1))]
    powers = pd.DataFrame(
        np.vander(times, degree + 1, increasing=True), columns=names[: degree + 1]
    )
    return powers, np.vander((times - centre) / half, degree + 1, increasing=True), to_powers


def from_wide(
    data: pd.DataFrame, times: Mapping[Hashable, float], terms: SimpleFormula
) -> tuple[pd.DataFrame, Array, pd.DataFrame]:
    """Split a table with a row for each subject."""
    if not isinstance(times, Mapping) or not times:
        raise ArgumentError(
            "times must map each response column to its time, such as {'age8': 8, 'age10': 10}."
        )
    check_columns(data, times)
    check_unique(data.index)
    values = finite_array("times", list(times.values()))
    return numeric(data[list(times)]), values, variables(terms, data)


def from_long(
    data: pd.DataFrame,
    response: Hashable,
    time: Hashable,
    subject: Hashable,
    terms: SimpleFormula,
    missing: str,
) -> tuple[pd.DataFrame, Array, pd.DataFrame]:
    """Reshape a table with a row for each subject and time."""
    if subject in data.index.names and subject not in data.columns:
        data = data.reset_index()
    check_columns(data, [response, time, subject])
    if len({response, time, subject}) < 3:
        raise ArgumentError("response, time and subject must be three different columns.")
    measured = numeric(data[[time, response]], row="row")
    keys = data[[subject]].assign(**{str(time): measured[time].to_numpy()})
    covariates = variables(terms, data, row="row")
    placed = keys.notna().all(axis=1).to_numpy()
    (keys,) = complete_cases(missing, keys, row="row")
    warn_of_lookalikes(keys[subject])

    subjects = pd.Index(keys[subject].drop_duplicates().tolist(), name=subject)
    with suppress(TypeError):  # labels of mixed types keep their order of appearance
        subjects = subjects.sort_values()
    rows = subjects.get_indexer(keys[subject])
    times, columns = np.unique(keys[str(time)].to_numpy(), return_inverse=True)
    labels = pd.Index([int(t) if t.is_integer() else t for t in times.tolist()], name=time)
    _check_schedule(subjects, labels, rows, columns)

    values = np.full((len(subjects), len(times)), np.nan)
    values[rows, columns] = measured[response].to_numpy()[placed]
    grouped = covariates[placed].groupby(rows)
    for name, varies in (grouped.nunique() > 1).items():
        if varies.any():
            raise DataError(
                f"Column {name!r} changes within subject {named(subjects[varies.to_numpy()])}. "
                "A term in between= must have one value for each subject."
            )
    responses = pd.DataFrame(values, index=subjects, columns=labels)
    return responses, times, grouped.first().set_axis(subjects)


def _check_schedule(subjects: pd.Index, times: pd.Index, rows: Array, columns: Array) -> None:
    repeated = pd.Index(rows * len(times) + columns).duplicated()
    if repeated.any():
        pairs = zip(subjects[rows[repeated]], times[columns[repeated]], strict=True)
        raise DataError(
            f"These (subject, time) pairs have duplicate rows: {named(dict.fromkeys(pairs))}. "
            "Keep one row for each, or check that no two subjects share a label."
        )
    rare = np.bincount(columns) <= len(subjects) / 2
    if rare.any():
        column = int(np.argmax(rare))
        raise DataError(
            "The growth curve model needs common times, but the times differ by subject: only "
            f"{named(subjects[rows[columns == column]], 5)} of {len(subjects)} subjects have "
            f"{times.name} = {times[column]}. Keep the times that most subjects share, or use "
            "a mixed model."
        )
