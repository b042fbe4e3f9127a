"""The fitted growth curve model."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from formulaic import SimpleFormula

from gcmlib.deletion.subsets import Deletion, Subsets, resolve, simulated_cutoffs
from gcmlib.display import Summarised, Summary
from gcmlib.errors import ArgumentError, DataError, DesignError, check_choice, check_count, named
from gcmlib.inputs.design import Design
from gcmlib.inputs.formula import right_side
from gcmlib.inputs.tables import (
    aligned,
    as_table,
    check_columns,
    complete_cases,
    is_labelled,
    numeric,
)
from gcmlib.models.growth import hypothesis, influence, posterior, questions, tables
from gcmlib.models.growth.canonical import Canonical, full_rank_basis
from gcmlib.models.growth.hypothesis import HypothesisTest
from gcmlib.models.growth.posterior import PosteriorDraws
from gcmlib.numerics.arrays import Array, Seed, random_generator

_MEASURES = ["kl_coef", "kl_cov", "kl_joint", "cook", "outlier_ratio", "outlier_pvalue"]


def _cases_in_rows(name: str, data: Any) -> Any:
    """Transpose a matrix given in the papers' shape. A vector already has an entry a case."""
    if is_labelled(data):
        return data.T
    table = as_table(name, data).to_numpy()
    return table if np.ndim(data) == 1 else table.T


class GrowthCurve(Summarised):
    """The growth curve model Y = X B Z + E, fitted by maximum likelihood.

    The columns of E are independent and normal, with a common unstructured covariance.
    `from_wide` and `from_long` build the matrices from a table.

    Parameters
    ----------
    Y : array_like, p x n
        The responses, with a column for each case. A DataFrame's columns label the cases.
    X : array_like, p x m
        The design within a case, such as powers of time. It must have rank m.
    Z : array_like, r x n
        The design between cases, such as group indicators. It must have rank r.
    missing : {"drop", "raise"}
        Whether to drop cases with missing values, with a warning, or to refuse them.

    Examples
    --------
    >>> ages = {"age8": 8, "age10": 10, "age12": 12, "age14": 14}
    >>> fit = gcm.GrowthCurve.from_wide(gcm.load("dental"), ages, between="0 + sex")
    >>> fit.coef.round(3)
               sex[boy]  sex[girl]
    intercept    15.842     17.425
    time          0.827      0.476
    >>> fit.influence()["kl_joint"].nlargest(2).round(2).to_dict()
    {20: 26.75, 24: 8.96}
    >>> round(fit.test("parallel").pvalue, 4)
    0.0183
    """

    def __init__(self, Y: Any, X: Any, Z: Any, *, missing: str = "drop") -> None:
        within = numeric(as_table("X", X), row="row")
        responses = _cases_in_rows("Y", Y)
        n, p = as_table("Y", responses).shape
        if p != len(within):
            hint = " Y seems to be transposed: pass Y.T." if n == len(within) else ""
            hint = " X seems to be transposed: pass X.T." if p == within.shape[1] else hint
            raise DataError(
                f"Y must be p x n, with a row for each of the {len(within)} rows of X and a column "
                f"for each case, but it is {p} x {n}.{hint}"
            )
        between = _cases_in_rows("Z", Z)
        if len(between) != n and as_table("Z", between).shape[1] == n:
            raise DataError("Z must be r x n, with a column for each case: pass Z.T.")
        if within.isna().any(axis=None):
            raise DataError("X holds a missing value.")
        responses, between = complete_cases(missing, *map(numeric, aligned(Y=responses, Z=between)))
        shared = within.index.isin(responses.columns)
        if is_labelled(X) and is_labelled(Y) and shared.any():
            if not shared.all() or not within.index.is_unique:
                raise DataError(
                    f"X and Y label their rows differently: {named(within.index)} against "
                    f"{named(responses.columns)}. Give them the same labels, or pass plain arrays."
                )
            within = within.loc[responses.columns]
        basis = full_rank_basis("X", within, "Remove a column, or lower the degree.")
        self._fit(responses, within, basis.vectors, basis.to_coef, between)

    def _fit(
        self,
        responses: pd.DataFrame,
        within: pd.DataFrame,
        basis: Array,
        to_within: Array,
        between: pd.DataFrame,
        times: Array | None = None,
        design: Design | None = None,
    ) -> None:
        (n, p), r = responses.shape, between.shape[1]
        if n < p + r:
            raise DesignError(
                f"Too few cases: {p} times and {r} between-case terms need at least {p + r}, "
                f"and there are {n}. Use fewer times or fewer terms."
            )
        self._responses, self._within, self._between = (
            table.copy() for table in (responses, within, between)
        )
        self._between_basis = full_rank_basis(
            "Z", between, "Remove a term that the others determine."
        )
        self._core = Canonical(responses, basis, self._between_basis)
        self._to_within, self._times, self._design = to_within, times, design

    @classmethod
    def _from_parts(
        cls,
        parts: tuple[pd.DataFrame, Array, pd.DataFrame],
        degree: int,
        terms: SimpleFormula,
        missing: str,
    ) -> Self:
        responses, times, covariates = parts
        responses, covariates = complete_cases(missing, responses, covariates)
        powers, centred, to_powers = tables.polynomial_design(times, degree)
        basis = full_rank_basis("X", pd.DataFrame(centred), "Lower the degree.")
        design = Design(terms, covariates)
        model = cls.__new__(cls)
        to_within = to_powers @ basis.to_coef
        model._fit(responses, powers, basis.vectors, to_within, design.matrix, times, design)
        return model

    @staticmethod
    def _terms(data: pd.DataFrame, between: str) -> SimpleFormula:
        check_columns(data, [])
        if data.empty:
            raise DataError("The table is empty.")
        return right_side(between, data)

    @classmethod
    def from_wide(
        cls,
        data: pd.DataFrame,
        times: Mapping[Hashable, float],
        *,
        degree: int = 1,
        between: str = "1",
        missing: str = "drop",
    ) -> Self:
        """Fit polynomials in time to a table with a row for each subject.

        Parameters
        ----------
        data : pandas.DataFrame
            The table. Its index labels the cases.
        times : mapping
            Each response column's time.
        degree : int
            The degree of the polynomials, at most p - 1.
        between : str
            The right side of a formula: "0 + sex" gives each sex its own curve. Put a name
            with spaces in backticks. A formula is code, so use only one that you trust.
        missing : {"drop", "raise"}
            Whether to drop incomplete subjects, with a warning, or to refuse them.

        Returns
        -------
        GrowthCurve
        """
        terms = cls._terms(data, between)
        return cls._from_parts(tables.from_wide(data, times, terms), degree, terms, missing)

    @classmethod
    def from_long(
        cls,
        data: pd.DataFrame,
        response: Hashable,
        time: Hashable,
        subject: Hashable,
        *,
        degree: int = 1,
        between: str = "1",
        missing: str = "drop",
    ) -> Self:
        """Fit polynomials in time to a table with a row for each subject and time.

        Parameters
        ----------
        data : pandas.DataFrame
            The table, in any order. Subjects must share their times: a time that half of
            them or more lack is an error.
        response, time, subject : str
            The names of these columns. The subjects, sorted, label the cases.
        degree, between, missing
            As in `from_wide`. A subject with an absent row is incomplete.

        Returns
        -------
        GrowthCurve
        """
        terms = cls._terms(data, between)
        parts = tables.from_long(data, response, time, subject, terms, missing)
        return cls._from_parts(parts, degree, terms, missing)

    def _like_coef(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self._within.columns, self._between.columns)

    @property
    def cases(self) -> pd.Index:
        """The labels of the cases that were used."""
        return self._responses.index.copy()

    @property
    def times(self) -> pd.Series:
        """The time of each response; 1 to p for a model made from matrices."""
        times = np.arange(1.0, self._core.p + 1) if self._times is None else self._times
        return pd.Series(times, self._responses.columns, name="time", copy=True)

    @property
    def coef(self) -> pd.DataFrame:
        """The estimate of B, m x r, in plain powers of time."""
        return self._like_coef(self._to_within @ self._core.coef @ self._between_basis.to_coef.T)

    @property
    def stderr(self) -> pd.DataFrame:
        """The standard errors of `coef`. Each ratio has a t law on n - r - p + m degrees."""
        core = self._core
        rows = np.linalg.norm(core.along_root @ self._to_within.T, axis=0)
        columns = np.linalg.norm(core.weights @ self._between_basis.to_coef.T, axis=0)
        return self._like_coef(np.outer(rows, columns) / np.sqrt(core.df_error))

    @property
    def cov(self) -> pd.DataFrame:
        """The maximum likelihood estimate of the covariance of one case's responses."""
        return pd.DataFrame(self._core.cov(), self._responses.columns, self._responses.columns)

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood."""
        return self._core.loglik()

    @property
    def fitted(self) -> pd.DataFrame:
        """Each case's fitted curve at the observed times, with a row for each case."""
        core = self._core
        return pd.DataFrame(core.between @ (core.within @ core.coef).T, *self._responses.axes)

    @property
    def residuals(self) -> pd.DataFrame:
        """The responses less `fitted`, with a row for each case."""
        return self._responses - self.fitted

    def summary(self) -> Summary:
        """Return the estimates and their standard errors as a report."""
        core = self._core
        table = pd.DataFrame({"estimate": self.coef.unstack(), "stderr": self.stderr.unstack()})
        lines = [
            f"{core.n:,} cases at {core.p} times. Log-likelihood {self.loglik:.3f}; "
            f"{core.df_error:,} error degrees of freedom."
        ]
        return Summary("Growth curve model", lines, {"Coefficients": table, "Covariance": self.cov})

    def influence(self, subsets: Subsets = None) -> pd.DataFrame:
        """Measure the effect of deleting cases, in closed form.

        Parameters
        ----------
        subsets : list of tuples of labels, optional
            The subsets to delete. By default each case is deleted in turn.

        Returns
        -------
        pandas.DataFrame
            ``kl_coef``, ``kl_cov`` and ``kl_joint`` are the Kullback-Leibler divergences
            between the posteriors without and with the cases, for B, the covariance and both.
            Constants are included. ``kl_coef`` uses Pan and Fung's normal approximation.
            ``cook`` is the generalised Cook's distance. ``outlier_ratio`` is Wilks' ratio for
            a shift in the cases' own curves; small is extreme. ``outlier_pvalue`` is exact for
            a subset chosen before seeing the data.
        """
        measure = partial(influence.measure_and_test, self._core)
        return Deletion(self.cases, measure, influence.UNDEFINED).table(subsets)

    def most_influential(
        self,
        size: int = 2,
        by: str = "kl_joint",
        top: int = 10,
        *,
        among: Subsets = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Search every subset of one size, in bounded memory.

        Parameters
        ----------
        size : int
            The number of cases in a subset. More than 200 million subsets are refused.
        by : str
            A column of `influence`. The outlier columns rank from the smallest.
        top : int
            How many subsets to return.
        among : list of labels, optional
            Search only the subsets of these cases.
        progress : bool
            Whether to show a progress bar once the search has taken two seconds.

        Returns
        -------
        pandas.DataFrame
            The columns of `influence`, with the most extreme subset first.
        """
        check_choice("by", by, _MEASURES)
        deletion = Deletion(self.cases, partial(influence.measure, self._core), influence.UNDEFINED)
        smallest = by.startswith("outlier")
        by = "outlier_ratio" if smallest else by
        return self.influence(deletion.search(size, by, top, among, progress, smallest))

    def cutoffs(self, level: float = 0.95, rng: Seed = None, *, draws: int = 2000) -> pd.Series:
        """Simulate the value that each measure's most extreme case reaches under the model.

        The measures' joint law depends on neither B nor the covariance, so the only error is
        that of simulation. The time taken is in proportion to ``draws * n``.

        Parameters
        ----------
        level : float
            The probability that no case crosses a given measure's cutoff.
        rng : int or numpy.random.Generator, optional
            The seed.
        draws : int
            The number of simulated data sets.

        Returns
        -------
        pandas.Series
            A cutoff for each column of `influence`: a lower one for the two outlier columns,
            and an upper one for the rest.
        """
        generator = random_generator(rng)

        def simulate(count: int) -> dict[str, Array]:
            measures = influence.simulate(self._core, count, generator)
            return measures | {"outlier_ratio": -measures["outlier_ratio"]}

        cutoffs = simulated_cutoffs(simulate, self._core.n, level, draws)
        cutoffs["outlier_ratio"] *= -1
        cutoffs["outlier_pvalue"] = influence.outlier_pvalue(
            self._core, cutoffs["outlier_ratio"], 1
        )
        return cutoffs

    def sample_posterior(self, draws: int, rng: Seed = None) -> PosteriorDraws:
        """Draw B and the covariance from their exact posterior under the non-informative prior.

        Parameters
        ----------
        draws : int
            The number of independent draws.
        rng : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        PosteriorDraws
            The arrays ``coef`` and ``cov``, ordered as the attributes of those names.
        """
        draws = check_count("draws", draws)
        coef, cov = posterior.sample(self._core, draws, random_generator(rng))
        return PosteriorDraws(self._to_within @ coef @ self._between_basis.to_coef.T, cov)

    def exact_kl_coef(
        self, subsets: Subsets = None, rng: Seed = None, *, draws: int = 20_000
    ) -> pd.DataFrame:
        """Simulate the divergence for B between the exact matrix-t posteriors.

        Each subset costs a refit and `draws` posterior draws.

        Parameters
        ----------
        subsets : list of tuples of labels, optional
            The subsets to delete. By default each case is deleted in turn.
        rng : int or numpy.random.Generator, optional
            The seed.
        draws : int
            The number of draws for each subset.

        Returns
        -------
        pandas.DataFrame
            ``kl_coef`` and its simulation ``stderr``.
        """
        core, draws = self._core, check_count("draws", draws, least=2)
        generator = random_generator(rng)
        positions: list[Array] | Array = np.arange(core.n)[:, None]
        if subsets is not None:
            subsets, positions = resolve(subsets, self.cases)
        defined = self.influence(subsets)["kl_coef"].notna()
        table = np.full((len(defined), 2), np.nan)
        for row in np.flatnonzero(defined):
            log_ratio = posterior.log_ratios(
                core, self._responses, positions[row], draws, generator
            )
            table[row] = log_ratio.mean(), log_ratio.std(ddof=1) / np.sqrt(draws)
        return pd.DataFrame(table, defined.index, ["kl_coef", "stderr"])

    def test(
        self,
        C: Any = None,
        D: Any = None,
        null: Any = 0,
        method: str = "lr",
        *,
        of: str | list[str] | None = None,
        box_terms: int | None = None,
    ) -> HypothesisTest:
        """Test C B D = null, or ask a question in a word.

        Parameters
        ----------
        C : array_like, c x m, or {"same", "parallel", "flat", "degree"}
            Combinations of the rows of `coef`; by default each row. Or a question: are the
            curves the same, are they parallel, are they flat, does this degree fit?
        D : array_like, r x d, optional
            Combinations of the columns of `coef`; by default each column.
        null : float or array_like, c x d
            The value of C B D under the hypothesis. Labelled arguments are matched by label.
        method : {"lr", "hpd"}
            Khatri's likelihood-ratio test, or Kim and Lee's Bayesian test. Only "lr" rejects
            a true hypothesis at the stated rate.
        of : str or list of str, optional
            For "same" and "parallel", the factors or covariates to compare across; by default all.
        box_terms : {1, 2, 3}, optional
            Use this many terms of Box's series in place of the exact p-value.

        Returns
        -------
        HypothesisTest
        """
        check_choice("method", method, ["lr", "hpd"])
        core, question = self._core, C if isinstance(C, str) else None
        if of is not None and question not in ("same", "parallel"):
            raise ArgumentError("of= goes only with the questions 'same' and 'parallel'.")
        if question is None:
            C, D = questions.from_matrices(C, D, self._within.columns, self._between.columns)
            words = questions.in_words(C, D, null)
        else:
            check_choice("The question", question, questions.WORDING)
            if D is not None or np.any(null):
                raise ArgumentError(f"The question {question!r} takes neither D nor null.")
            words = questions.WORDING[question] + (
                "" if of is None else f" across {named(np.ravel(of))}"
            )
        if question == "degree":
            if method == "hpd":
                raise ArgumentError("The Bayesian test is about B, so 'degree' needs method='lr'.")
            contrast = hypothesis.lack_of_fit(
                core, self._between_basis.to_coef, self._between.columns
            )
        else:
            if question is not None:
                C, D = questions.for_question(
                    question, of, self._within, self._between, self._design
                )
            contrast = hypothesis.coefficient_contrast(
                core, C @ self._to_within, self._between_basis.in_basis(D).T
            )
        return HypothesisTest(core, self.cases, contrast, null, words, method, box_terms)
