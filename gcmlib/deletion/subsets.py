"""Deleting subsets of cases: naming them, measuring them in batches, and searching them."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from tqdm import tqdm

from gcmlib.errors import ArgumentError, UndefinedWarning, check_count, check_level, named, warn
from gcmlib.inputs.tables import positions_of
from gcmlib.numerics.arrays import Array
from gcmlib.numerics.basis import slabs

Subsets: TypeAlias = Iterable[Any] | None
Members: TypeAlias = Array | slice
Measures: TypeAlias = Mapping[str, Array]

MAX_SUBSETS = 200_000_000
BATCH = 8192


def _members(subset: Any, cases: pd.Index) -> tuple[Hashable, ...]:
    is_label = not pd.api.types.is_list_like(subset) or (
        isinstance(cases, pd.MultiIndex) and isinstance(subset, tuple) and subset in cases
    )
    members = (subset,) if is_label else tuple(subset)
    if not members:
        raise ArgumentError("A subset must name at least one case.")
    return members


def resolve(subsets: Any, cases: pd.Index) -> tuple[pd.Index, list[Array]]:
    """Return an index for the subsets, and the positions of each one's cases."""
    bare = isinstance(subsets, tuple) and all(np.isscalar(item) for item in subsets)
    if bare or not pd.api.types.is_list_like(subsets):
        raise ArgumentError(f"subsets must be a list of subsets, such as [{subsets!r}].")
    labelled = [_members(subset, cases) for subset in subsets]
    if not labelled:
        raise ArgumentError("subsets is empty. Leave it out to delete each case in turn.")
    flat = positions_of(itertools.chain.from_iterable(labelled), cases)
    positions = np.split(flat, np.cumsum([len(members) for members in labelled])[:-1])
    for members in labelled:
        if len(set(members)) < len(members):
            raise ArgumentError(f"The subset {named([members])} names a case twice.")
    return _subset_index(labelled), positions


def _subset_index(labelled: list[tuple[Hashable, ...]]) -> pd.Index:
    sizes = {len(members) for members in labelled}
    if len(sizes) == 1:
        names = [f"case_{i + 1}" for i in range(sizes.pop())]
        return pd.MultiIndex.from_tuples(labelled, names=names)
    return pd.Index(labelled, tupleize_cols=False, name="cases")


@dataclass(frozen=True)
class Deletion:
    """A model's measures of deletion.

    `measure` takes a count x k array of positions, or a slice of single cases. `undefined`
    says why it may return NaN.
    """

    cases: pd.Index
    measure: Callable[[Members], Measures]
    undefined: str

    def table(self, subsets: Subsets) -> pd.DataFrame:
        """Measure each subset, or each single case."""
        index, batches = self._batches(subsets)
        values: Array = np.empty(0)
        columns: list[str] = []
        for rows, members in batches:
            measures = self.measure(members)
            if not columns:
                values, columns = np.empty((len(measures), len(index))), list(measures)
            for row, measured in zip(values, measures.values(), strict=True):
                row[rows] = measured
        failed = np.isnan(values).any(axis=0)
        if failed.any():
            warn(f"Results are NaN for {named(index[failed])}: {self.undefined}", UndefinedWarning)
        return pd.DataFrame(values.T, index=index, columns=columns, copy=False)

    def _batches(self, subsets: Subsets) -> tuple[pd.Index, list[tuple[Members, Members]]]:
        if subsets is None:
            return self.cases.copy(), [(rows, rows) for rows in slabs(len(self.cases))]
        index, positions = resolve(subsets, self.cases)
        sizes = np.array([len(members) for members in positions])
        batches: list[tuple[Members, Members]] = []
        for size in np.unique(sizes):
            rows = np.flatnonzero(sizes == size)
            for part in np.array_split(rows, min(len(rows), 1 + len(rows) * size // BATCH)):
                batches.append((part, np.array([positions[row] for row in part])))
        return index, batches

    def search(
        self, size: int, by: str, top: int, among: Subsets, progress: bool, smallest: bool = False
    ) -> list[tuple[Hashable, ...]]:
        """Find the subsets of one size with the most extreme value of a measure."""
        size, top = check_count("size", size), check_count("top", top)
        pool = self._pool(among)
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
        with tqdm(
            total=total, unit="subset", unit_scale=True, delay=2, disable=not progress
        ) as bar:
            for batch in combinations(len(pool), size):
                members = pool[batch]
                score = self.measure(members)[by] * (-1 if smallest else 1)
                failed = np.isnan(score)
                if failed.any():
                    skipped, example = skipped + int(failed.sum()), members[failed][0]
                contenders = score > (scores[-1] if len(scores) == top else -np.inf)
                scores = np.concatenate([scores, score[contenders]])
                order = np.argsort(-scores, kind="stable")[:top]
                best, scores = np.vstack([best, members[contenders]])[order], scores[order]
                bar.update(len(batch))
        if not len(best):
            raise ArgumentError(f"No subset of {size} can be measured: {self.undefined}")
        if example is not None:
            warn(
                f"The search left out {skipped:,} subsets, such as "
                f"{named([tuple(self.cases[example])])}: {self.undefined}",
                UndefinedWarning,
            )
        return [tuple(self.cases[members]) for members in best]

    def _pool(self, among: Subsets) -> Array:
        if among is None:
            return np.arange(len(self.cases))
        if not pd.api.types.is_list_like(among):
            raise ArgumentError(f"among must be a list of case labels, not {among!r}.")
        return np.unique(positions_of(among, self.cases))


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


def simulated_cutoffs(
    simulate: Callable[[int], Measures], cases: int, level: float, draws: int
) -> pd.Series:
    """Return a quantile of each measure's largest value.

    `simulate(count)` returns the measures of every case in `count` data sets, end to end.
    """
    check_level(level)
    draws = check_count("draws", draws)
    # A new maximum exceeds the rank-th smallest with probability 1 - rank / (draws + 1).
    rank = math.ceil(level * (draws + 1) - 1e-9)
    if rank > draws:
        needed = math.ceil(level / (1 - level) - 1e-9)
        raise ArgumentError(f"A level of {level} needs at least {needed:,} draws, not {draws:,}.")
    step = max(1, 4 * BATCH // cases)
    maxima = []
    for start in range(0, draws, step):
        measures = simulate(min(step, draws - start))
        maxima.append(
            [np.fmax.reduce(values.reshape(-1, cases), axis=1) for values in measures.values()]
        )
    ordered = np.sort(np.concatenate(maxima, axis=1), axis=1)
    return pd.Series(ordered[:, max(rank, 1) - 1], index=list(measures), name="cutoff")
