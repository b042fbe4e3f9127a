"""Signs that a number is a code, for a missing value or for a group, and not a measurement."""

import re
from collections.abc import Hashable
from itertools import takewhile

import numpy as np
import pandas as pd

from gcmlib.errors import CategoryWarning, MissingDataWarning, named, warn
from gcmlib.numerics.arrays import Array

_MISSING_CODE = re.compile(r"-[189]|9|-?(?:9+[6-9]|88+|77+)(?:\.9+)?")
_GROUP_NAME = re.compile(
    r"(?i)(?:.*[\W_])?(?:arm|group|grp|treat|treatment|trt|condition|site|centre|center|clinic"
    r"|cohort|region)[\W_]?(?:id|code|cd|no|num|n)?"
)
_ROWS_EXAMINED = 100_000


def _is_missing_code(value: float) -> bool:
    return bool(_MISSING_CODE.fullmatch(f"{value:.7g}"))


def _far_codes(values: Array) -> Array:
    """Return the entries that are usual codes, and lie far beyond all the other values."""
    levels, found = np.unique(values[np.isfinite(values)]), []
    ends = [list(takewhile(_is_missing_code, order)) for order in (levels, levels[::-1])]
    others = levels[len(ends[0]) : len(levels) - len(ends[1])]
    for codes in ends if len(others) > 1 else []:
        spacing = np.quantile(np.diff(others), 0.9, method="higher")
        far = 1.5 * values[(values >= others[0]) & (values <= others[-1])].std()
        for code in codes:
            distance = np.abs(others - code).min()
            if distance > 3 * spacing and (distance > far or code < -1 < 0 <= others[0]):
                found.append(code)
    return values[np.isin(values, found)]


def warn_of_missing_codes(table: pd.DataFrame) -> None:
    """Warn if a value such as -9 or 999 repeats, far outside the rest of its column."""
    if len(table) >= _ROWS_EXAMINED:
        table = table.iloc[:: 1 + len(table) // _ROWS_EXAMINED]
    if not all(is_number := [dtype.kind in "iuf" for dtype in table.dtypes.tolist()]):
        table = table.loc[:, is_number]
    # Every fit comes this way, and only a column that ends in a code needs a closer look.
    numbers = np.asfortranarray(table.to_numpy(float, na_value=np.nan))
    ends = [end.reduce(numbers, initial=np.nan).tolist() for end in (np.fmin, np.fmax)]
    found = {
        table.columns[j]: _far_codes(numbers[:, j])
        for j, (least, most) in enumerate(zip(*ends, strict=True))
        if _is_missing_code(least) or _is_missing_code(most)
    }
    values, counts = np.unique(np.concatenate([[], *found.values()]), return_counts=True)
    if len(repeated := values[counts > 1]):
        listed = ", ".join(f"{code:.7g}" for code in repeated)
        columns = [name for name in found if np.isin(found[name], repeated).any()]
        warn(
            f"The value {listed} repeats far outside the other values (in "
            f"{table.columns.name or 'column'} {named(columns)}), and is used as a measurement. "
            f"If it stands for a missing value, give read_table na_values=[{listed}], or replace "
            "it by NaN.",
            MissingDataWarning,
        )


def warn_of_group_codes(name: Hashable, values: Array, member: str) -> None:
    """Warn if a covariate that gets a slope looks like the codes of three or more groups.

    Counts and doses are whole numbers too. So the name must suggest groups or, between the
    subjects of a study, the codes must run from 0 or 1 and be about equally common.
    """
    if (values % 1).any():
        return
    levels, counts = np.unique(values, return_counts=True)
    like_arms = member == "subject" and levels[0] in (0, 1) and np.ptp(levels) + 1 == len(levels)
    like_arms = like_arms and len(levels) <= 6 and 3 * counts.min() >= counts.max()
    if 3 <= len(levels) <= len(values) / 2 and (like_arms or _GROUP_NAME.fullmatch(str(name))):
        warn(
            f"Column {named([name])} holds only the codes {named(levels.astype(int))}, and is "
            "fitted as one slope across them. If they are groups, wrap the column in C(). To keep "
            "the slope without this warning, wrap it in I().",
            CategoryWarning,
        )
