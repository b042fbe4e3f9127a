"""Influence and fragility for a model that the user fits."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from gcmlib.deletion.fragility.refitting import RefittedPath, by_refits
from gcmlib.deletion.fragility.result import Fragility, check_change
from gcmlib.deletion.search import search
from gcmlib.deletion.subsets import Deletion, Measures, Members, Subsets, as_subsets
from gcmlib.display import Summarised, Summary, progress_bar
from gcmlib.distributions.student import t_inference
from gcmlib.errors import ArgumentError, DesignError, UndefinedWarning, check_choice, named, warn
from gcmlib.inputs.subjects import cases_of_rows
from gcmlib.inputs.tables import remaining
from gcmlib.models.refitted.fitting import Fitter
from gcmlib.numerics.arrays import Array, squared_lengths

_ASK_FOR_OF = "Name the coefficients that matter with of=."


class Refitted(Summarised):
    r"""Any model that you can refit: deletion diagnostics from your own fitting function.

    Parameters
    ----------
    fit : callable
        ``fit(data)`` returns a fitted model with ``params``, ``bse`` and ``pvalues``, as
        statsmodels does, and with ``cov_params()`` for Cook's distance. It must use only the table
        that it is given, which is a copy, and must give the same answer every time.
    data : pandas.DataFrame
        The table.
    by : str, optional
        The column whose values are the cases, such as a state or a subject. Without it a case is a
        row, labelled by the index.
    of : str or list of str, optional
        The coefficients of interest, named as in ``params``; by default all.
    progress : bool
        Whether to show a progress bar for any refits that take over two seconds.

    See Also
    --------
    LinearModel : Closed forms, and a proved bound on the fewest deletions, for least squares.

    Notes
    -----
    The full data are fitted twice, to check that the answer repeats. No other set is fitted twice.

    A refit that raises an error, does not converge or is not finite gives NaN, with one warning
    that names the cases, and never overturns a result. Your package's own warnings are summarised.
    We take its word that a fit converged, so choose an optimiser that you trust.

    Deleting a cluster can remove its dummy, or move the reference level, so that a coefficient
    keeps its name and changes its meaning. Such a coefficient is never compared with the full
    fit's: it is an error if `of` was left out, and otherwise NaN. We find such coefficients from
    the design matrix of a statsmodels fit. Failing that we go by their names, and so cannot see
    that dummies with unrelated names belong together. Anything else that your function learns from
    the table, such as a standard deviation or a spline's knots, it learns afresh in each refit.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> def logistic(trials):
    ...     return smf.logit("constricted ~ np.log(volume) + np.log(rate)", trials).fit(disp=0)
    >>> model = gcm.Refitted(logistic, gcm.load("vaso"), progress=False)
    >>> model.influence()["cook"].nlargest(2).round(3).to_dict()
    {4: 1.187, 18: 0.734}
    """

    def __init__(
        self,
        fit: Callable[[pd.DataFrame], Any],
        data: pd.DataFrame,
        by: Hashable | None = None,
        of: Any = None,
        *,
        progress: bool = True,
    ) -> None:
        if not callable(fit):
            raise ArgumentError("fit must be a function that takes a table and fits the model.")
        owners, self._cases = cases_of_rows(data, by)
        self._fitter = Fitter(fit, data, owners)
        self._by, self._of, self._progress = by, of, progress
        self._chosen = self._positions(self._fitter.table.index if of is None else of)
        self._table = self._fitter.table.iloc[self._chosen, :3]

    def _positions(self, names: Any) -> Array:
        table, known = self._fitter.table.iloc[:, :3], list(self._fitter.table.index)
        names = list(names) if pd.api.types.is_list_like(names) else [names]
        for name in names or [names]:
            if name not in known:
                raise ArgumentError(f"There is no coefficient {name!r} among {named(known, 30)}.")
            if not (np.isfinite(table.loc[name]).all() and table.loc[name, "stderr"] > 0):
                raise DesignError(f"{name!r} has no standard error or p-value. {_ASK_FOR_OF}")
        return pd.unique(table.index.get_indexer(names))

    @property
    def cases(self) -> pd.Index:
        """The labels of the cases: the rows' own, or the sorted values of `by`."""
        return self._cases.copy()

    @property
    def coef(self) -> pd.Series:
        """The estimates of the coefficients of interest, from all the data."""
        return self._table["estimate"].rename("coef").copy()

    @property
    def stderr(self) -> pd.Series:
        """Their standard errors, as your function computes them."""
        return self._table["stderr"].copy()

    @property
    def jackknife_stderr(self) -> pd.Series:
        r"""Their jackknife standard errors, from deleting each of the :math:`n` cases in turn.

        The variance is :math:`\frac{n - 1}{n}\sum_i (\hat\theta_{(i)} - \hat\theta_{(\cdot)})^2`,
        where :math:`\hat\theta_{(\cdot)}` is the mean of the deleted estimates. It is NaN if any
        refit fails.
        """
        dfbetas = self._influence(np.eye(len(self._chosen)), None).to_numpy()[:, 1:]
        spread = np.sqrt((len(dfbetas) - 1) * dfbetas.var(axis=0))
        return (spread * self.stderr).rename("jackknife_stderr")

    def summary(self) -> Summary:
        """Return the estimates from all the data as a report."""
        unit = "rows" if self._by is None else f"values of {named([self._by])}"
        lines = [f"The cases are {len(self._cases):,} {unit}."]
        return Summary("Refitted model", lines, {"Coefficients": self._table.copy()})

    def without(self, cases: Any) -> Self:
        """Fit the model again without some cases.

        Parameters
        ----------
        cases : label or list of labels
            The cases to leave out.

        Returns
        -------
        Refitted
        """
        rows = self._fitter.rows(remaining(cases, self._cases)[self._fitter.owners])
        return type(self)(self._fitter.function, rows, self._by, self._of, progress=self._progress)

    def _refits(self, subsets: Array, of: Any) -> Array:
        """Return the fitter's table without each subset, as count x coefficients x 4.

        If no coefficients were named in `of`, it is an error for any to change its meaning.
        """
        tables = np.empty((len(subsets), *self._fitter.table.shape))
        with progress_bar(len(subsets), "refit", self._progress) as bar:
            for i, subset in enumerate(subsets.tolist()):
                tables[i], redefined = self._fitter.without(subset)
                if of is None and len(redefined):
                    raise DesignError(
                        f"Without {named(self._cases[subset])}, the coefficients "
                        f"{named(redefined, 4)} go or change meaning, "
                        f"as when a dummy is emptied or a reference level moves. {_ASK_FOR_OF}"
                    )
                bar.update()
        if len(tables) >= len(self._cases) and (tables == self._fitter.table.to_numpy()).all():
            raise ArgumentError("No deletion changes the fit. Does fit use the table it is given?")
        return tables

    def _whitening(self) -> Array:
        """Return the inverse of a root of the estimates' correlation matrix, q x q."""
        if len(self._chosen) == 1:
            return np.ones((1, 1))
        if not hasattr(self._fitter.result, "cov_params"):
            raise ArgumentError("Cook's distance needs cov_params(), or one coefficient in of=.")
        cov = np.asarray(self._fitter.result.cov_params())[np.ix_(self._chosen, self._chosen)]
        values, vectors = np.linalg.eigh(cov / np.outer(self.stderr, self.stderr))
        if not values[0] > 1e-11:
            raise DesignError(
                f"The covariance of these {len(cov)} coefficients is singular, so they have no "
                "Cook's distance. Clustered errors do that if there are dummies for the clusters, "
                f"or more coefficients than clusters. {_ASK_FOR_OF}"
            )
        return vectors / np.sqrt(values)

    def _measure(self, whitening: Array, members: Members) -> Measures:
        deleted = self._refits(as_subsets(members, len(self._cases)), self._of)[:, self._chosen, 0]
        dfbetas = (self.coef.to_numpy() - deleted) / self.stderr.to_numpy()
        columns = {f"dfbetas[{name}]": dfbetas[:, j] for j, name in enumerate(self._table.index)}
        return {"cook": squared_lengths(dfbetas @ whitening) / len(whitening)} | columns

    def _influence(self, whitening: Array, subsets: Subsets) -> pd.DataFrame:
        deletion = Deletion(self._cases, partial(self._measure, whitening), self._fitter)
        table = deletion.table(subsets)
        self._fitter.summarise_warnings()
        return table

    def influence(self, subsets: Subsets = None) -> pd.DataFrame:
        r"""Measure the effect of deleting cases, by one exact refit for each.

        Parameters
        ----------
        subsets : list of tuples of labels, optional
            The subsets to delete. By default each case is deleted in turn.

        Returns
        -------
        pandas.DataFrame
            ``cook``, and ``dfbetas[NAME]`` for each coefficient of interest.

        Notes
        -----
        Let :math:`\delta` hold the :math:`q` estimates with the cases less those without, and let
        :math:`V` be their covariance in the full fit. Cook's distance is
        :math:`\delta^\top V^{-1}\delta/q`, and DFBETAS is :math:`\delta_j/\sqrt{V_{jj}}`. That of
        `LinearModel.diagnostics` differs a little, since it estimates the variance without the
        case.
        """
        return self._influence(self._whitening(), subsets)

    def most_influential(
        self, size: int = 2, by: str = "cook", top: int = 10, *, among: Subsets = None
    ) -> pd.DataFrame:
        """Search every subset of one size. Each is a refit, so use `among` freely.

        Parameters
        ----------
        size, top, among
            As in `LinearModel.most_influential`.
        by : str
            A column of `influence`, whose absolute value ranks the subsets.

        Returns
        -------
        pandas.DataFrame
            The columns of `influence`, with the most influential subset first.
        """
        check_choice("by", by, ["cook", *(f"dfbetas[{name}]" for name in self._table.index)])
        deletion = Deletion(self._cases, partial(self._measure, self._whitening()), self._fitter)
        return self.influence(search(deletion, size, by, top, among, self._progress, key=np.abs))

    def fragility(
        self,
        name: Hashable,
        change: str = "sign",
        alpha: float = 0.05,
        *,
        max_share: float = 0.5,
        budget: int = 0,
    ) -> Fragility:
        """Find a small set of cases whose deletion overturns a result, by a greedy search.

        It refits without each of the n cases, and then tries eight cases at each step, so finding
        a set of k takes about n + 10 k refits. The set need not be the smallest. There is no bound
        for a general model, so `at_least` claims only the sizes of which every set was refitted.

        Parameters
        ----------
        name : str
            One coefficient, named as in ``params``.
        change, alpha, max_share
            As in `LinearModel.fragility`, with the p-value that your function computes.
        budget : int
            Every set of a size is refitted if there are at most this many, or if the total then
            stays within n + 30 k. For pairs, give n (n - 1) / 2.

        Returns
        -------
        Fragility
        """
        check_change(change, alpha)
        (column,), n = self._positions([name]), len(self._cases)

        def measure(subsets: Array) -> Measures:
            estimate, stderr, pvalue, df = self._refits(subsets, of=name)[:, column].T
            return t_inference(estimate, stderr, df, alpha) | {"pvalue": pvalue}

        start = {key: values[0] for key, values in measure(np.empty((1, 0), dtype=int)).items()}
        path = RefittedPath(measure, start, n, None if change == "sign" else alpha, width=8)
        found = by_refits(path, max_share, n - 1, budget, self._progress)
        if failed := [tuple(self._cases[cases]) for cases in path.failed]:
            warn(f"Deleting {named(failed)} overturns nothing: {self._fitter}", UndefinedWarning)
        self._fitter.summarise_warnings()
        return Fragility(found, self._cases, named([name]), change, alpha)
