"""Calling a user's fitting function safely, and reading what it returns."""

import re
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gcmlib.errors import ArgumentError, ConvergenceError, GcmWarning, named, warn
from gcmlib.numerics.arrays import Array
from gcmlib.numerics.basis import Basis


def _table(result: Any) -> pd.DataFrame:
    """Return each coefficient's estimate, stderr and pvalue, and the df of its interval."""
    df = getattr(result, "df_resid_inference", getattr(result, "df_resid", np.inf))
    try:
        table = pd.Series(result.params).to_frame("estimate")
        table = table.assign(stderr=result.bse, pvalue=result.pvalues).astype(float)
    except (AttributeError, TypeError, ValueError) as error:
        raise ArgumentError(
            "fit must return a fitted model with one entry for each coefficient in params, bse and "
            f"pvalues, as statsmodels' .fit() does. It returned {type(result).__name__} ({error})."
        ) from error
    return table.assign(df=df if getattr(result, "use_t", False) else np.inf)


def _converged(result: Any, notices: list[str]) -> bool:
    """Trust the fit's own flag, since a package may warn of a first attempt and then succeed."""
    report = getattr(result, "mle_retvals", None) or {}
    flag = getattr(result, "converged", report.get("converged"))
    signs = "Separation" if flag is not None else "Separation|Convergence|IterationLimit"
    return bool(flag is None or flag) and not any(re.match(rf"\w*({signs})", n) for n in notices)


def _redefined(full: Any, refit: Any, names: pd.Index, gone: Array) -> Array:
    """Mark the coefficients that a deletion removes (`gone`), or leaves with only their names.

    When the reference level goes, the software picks another, and the intercept and the other
    dummies then measure something else. These are just the coefficients that the remaining rows
    of the full design cannot estimate. If the results do not show us those rows, we suspect
    the intercept and whatever shares a variable with a coefficient that went.
    """
    if gone.any() and names.dtype.kind != "O":
        return gone | True  # the positions have shifted
    with suppress(AttributeError, KeyError):
        design, left = (pd.DataFrame(f.model.data.orig_exog, dtype=float) for f in (full, refit))
        if gone.any():
            # Rows are matched by value, since the function may sort them. Any that a deleted row
            # resembles is left out too, which can only add to the coefficients that are marked.
            rows = list(map(bytes, np.c_[full.model.endog, design[left.columns]]))
            before, after = Counter(rows), Counter(map(bytes, np.c_[refit.model.endog, left]))
            left = design[[after[row] == before[row] for row in rows]] if after <= before else []
        if len(left):
            if (lost := Basis(np.array(left)).dependent).any():
                lost &= ~Basis(design.to_numpy()).dependent
            return gone | names.isin(design.columns[lost])
    stems = [{re.split(r"\[|_[^_]*$", part)[0] for part in str(n).split(":")} for n in names]
    suspects = set().union(*(stems[i] | {"Intercept", "const"} for i in np.flatnonzero(gone)))
    return np.array([stem <= suspects for stem in stems])


class Fitter:
    """A user's function, with a private copy of the table. No set of cases is fitted twice.

    `owners` gives each row's case. The text is the reason for the latest refit's NaN.
    """

    def __init__(self, function: Callable[..., Any], data: pd.DataFrame, owners: Array) -> None:
        self.function, self.data, self.owners = function, data.copy(), owners
        self._problem, self._notices = "a refit gave no result.", Counter[str]()
        self.result, self.table = self._call(self.data)
        _, again = self._call(self.data)
        if again.shape != self.table.shape or not np.allclose(again, self.table, 1e-6, 0, True):
            raise ArgumentError(
                "fit gave two different answers on the same data, so the effect of a deletion "
                "could not be told from chance. Give any random numbers a seed, inside fit."
            )
        self._fits = {frozenset[int](): (self.table.to_numpy(), self.table.index[:0], "")}
        self.summarise_warnings()

    def __str__(self) -> str:
        return self._problem

    def rows(self, kept: Array) -> pd.DataFrame:
        """Return some rows, without any category that they have emptied."""
        table = self.data[kept].copy()
        for name, column in table.select_dtypes("category").items():
            emptied = set(self.data[name].dropna()) - set(column)
            table[name] = column.cat.remove_categories(list(emptied))
        return table

    def _call(self, data: pd.DataFrame) -> tuple[Any, pd.DataFrame]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = self.function(data.copy())
            table = _table(result)  # statsmodels computes, and warns, only when asked
        # In alphabetical order, statsmodels' causes come before NumPy's RuntimeWarnings.
        notices = sorted({f"{w.category.__name__}: {w.message}" for w in caught or []})
        if not (_converged(result, notices) and np.isfinite(table["estimate"]).all()):
            said = f" It said {named(notices, 1)}." * bool(notices)
            raise ConvergenceError(f"The fit did not converge to finite estimates.{said}")
        self._notices.update(notices)
        return result, table

    def summarise_warnings(self) -> None:
        """Give one warning for all that the user's package has given since the last call."""
        if counts := [f"{notice} ({count:,} x)" for notice, count in self._notices.most_common()]:
            self._notices.clear()
            warn(f"The fitting function gave these warnings: {named(counts, 3)}.", GcmWarning)

    def without(self, deleted: list[int]) -> tuple[Array, pd.Index]:
        """Return `table`'s values without some cases, or NaN, and the redefined coefficients."""
        if (key := frozenset(deleted)) not in self._fits:
            self._fits[key] = self._refit(~np.isin(self.owners, deleted))
        values, redefined, problem = self._fits[key]
        self._problem = problem or self._problem
        return values, redefined

    def _refit(self, kept: Array) -> tuple[Array, pd.Index, str]:
        names, nothing = self.table.index, np.full(self.table.shape, np.nan)
        try:
            result, table = self._call(self.rows(kept))
        except Exception as error:  # the user's own code can raise anything
            return nothing, names[:0], f"the refit raised {type(error).__name__}: {error}"
        redefined = _redefined(self.result, result, names, ~names.isin(table.index))
        values = table.reindex(names).to_numpy()
        usable = np.isfinite(values[:, :3]).all(axis=1) & ~redefined
        problem = "the refit has no finite standard error or p-value." * (not usable.all())
        if redefined.any():
            problem = "a coefficient goes, or may change its meaning. Leave it out of of=."
        return np.where(usable[:, None], values, nothing), names[redefined], problem
