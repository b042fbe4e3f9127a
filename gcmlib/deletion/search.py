"""Searching every subset of one size, in bounded memory."""

import math
from collections.abc import Callable, Hashable, Iterator

import numpy as np
import pandas as pd

from gcmlib.deletion.subsets import BATCH, Deletion, Subsets
from gcmlib.display import progress_bar
from gcmlib.errors import ArgumentError, UndefinedWarning, check_count, named, warn
from gcmlib.inputs.tables import positions_of
from gcmlib.numerics.arrays import Array

MAX_SUBSETS = 200_000_000


def search(
    deletion: Deletion,
    size: int,
    by: str,
    top: int,
    among: Subsets,
    progress: bool,
    key: Callable[[Array], Array] = np.positive,
) -> list[tuple[Hashable, ...]]:
    """Find the subsets of one size for which `key` of the measure `by` is largest."""
    size, top = check_count("size", size), check_count("top", top)
    pool = _pool(deletion.cases, among)
    total = math.comb(len(pool), size)
    if not total:
        raise ArgumentError(f"There are no subsets of {size} among {len(pool)} cases.")
    if total > MAX_SUBSETS:
        raise ArgumentError(
            f"There are more than {MAX_SUBSETS:,} subsets of {size} among {len(pool):,} "
            "cases. Restrict the search with among=, for example to the cases that are "
            "most influential on their own."
        )
    best, scores = np.empty((0, size), dtype=int), np.empty(0)
    skipped, example = 0, None
    with progress_bar(total, "subset", progress) as bar:
        for batch in combinations(len(pool), size):
            members = pool[batch]
            score = key(deletion.measure(members)[by])
            failed = np.isnan(score)
            if failed.any():
                skipped, example = skipped + int(failed.sum()), members[failed][0]
            contenders = score > (scores[-1] if len(scores) == top else -np.inf)
            scores = np.concatenate([scores, score[contenders]])
            order = np.argsort(-scores, kind="stable")[:top]
            best, scores = np.vstack([best, members[contenders]])[order], scores[order]
            bar.update(len(batch))
    if not len(best):
        raise ArgumentError(f"No subset of {size} can be measured: {deletion.undefined}")
    if example is not None:
        warn(
            f"The search left out {skipped:,} subsets, such as "
            f"{named([tuple(deletion.cases[example])])}: {deletion.undefined}",
            UndefinedWarning,
        )
    return [tuple(deletion.cases[members]) for members in best]


def _pool(cases: pd.Index, among: Subsets) -> Array:
    if among is None:
        return np.arange(len(cases))
    if not pd.api.types.is_list_like(among):
        raise ArgumentError(f"among must be a list of case labels, not {among!r}.")
    return np.unique(positions_of(among, cases))


def avoids(subsets: Array, excluded: list[Array]) -> Array:
    """Mark the rows of `subsets` that do not contain the whole of any `excluded` set."""
    clear = np.ones(len(subsets), dtype=bool)
    for members in excluded if len(subsets) else []:
        clear &= np.isin(subsets, members).sum(axis=1) < len(members)
    return clear


def combinations(count: int, size: int) -> Iterator[Array]:
    """Yield every subset of ``range(count)`` with `size` members, in batches."""
    total = math.comb(count, size)
    # Subset number t has the members c_1 < ... < c_size with t = sum of comb(c_j, j).
    tables = [
        np.array([min(math.comb(c, j), total) for c in range(count)]) for j in range(1, size + 1)
    ]
    step = max(1, BATCH // size)
    for start in range(0, total, step):
        ranks = np.arange(start, min(start + step, total))
        members = np.empty((size, len(ranks)), dtype=int)
        for j in range(size - 1, 0, -1):
            members[j] = np.searchsorted(tables[j], ranks, side="right") - 1
            ranks -= tables[j][members[j]]
        members[0] = ranks
        yield members.T
