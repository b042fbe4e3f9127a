"""The fitted growth curve model."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from gcmlib.deletion.cutoffs import simulated_cutoffs
from gcmlib.deletion.search import search
from gcmlib.deletion.subsets import Deletion, Subsets, resolve
from gcmlib.display import Summarised, Summary
from gcmlib.errors import ArgumentError, DesignError, check_choice, check_count, named
from gcmlib.inputs import matrices, repeated
from gcmlib.models.growth import curves, influence, posterior, questions
from gcmlib.models.growth.canonical import Canonical
from gcmlib.models.growth.hypothesis import HypothesisTest
from gcmlib.models.growth.posterior import PosteriorDraws
from gcmlib.numerics.arrays import Array, Seed, lengths, random_generator

_MEASURES = ["kl_coef", "kl_cov", "kl_joint", "cook", "outlier_ratio", "outlier_pvalue"]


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
        data, within = matrices.from_matrices(Y, X, Z, missing)
        self._fit(data, curves.from_matrix(within))

    def _fit(self, data: repeated.RepeatedMeasures, shapes: curves.Curves) -> None:
        (n, p), r = data.responses.shape, data.between.shape[1]
        if n < p + r:
            raise DesignError(
                f"Too few cases: {p} times and {r} between-case terms need at least {p + r}, "
                f"and there are {n}. Use fewer times or fewer terms."
            )
        self._responses, self._times, self._design = data.responses.copy(), data.times, data.design
        remedy = "Remove a term that the others determine, or one with an empty cell."
        self._curves, self._groups = shapes, curves.full_rank_basis("Z", data.between, remedy)
        self._core = Canonical(self._responses, shapes.vectors, self._groups)

    @classmethod
    def _with_polynomials(cls, data: repeated.RepeatedMeasures, degree: int) -> Self:
        model = cls.__new__(cls)
        model._fit(data, curves.polynomials(data.times.values, degree))
        return model

    @classmethod
    def from_wide(
        cls,
        data: pd.DataFrame,
        times: Mapping[Hashable, Any],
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
            Each response column's time: numbers, or dates, which count in days from the first.
        degree : int
            The degree of the polynomials, at most p - 1.
        between : str
            The right side of a formula: "0 + sex" gives each sex its own curve. Put a name
            with spaces in backticks. A formula is code, so use only one that you trust. A
            column's name, given alone, is that column whatever it holds.
        missing : {"drop", "raise"}
            Whether to drop incomplete subjects, with a warning, or to refuse them.

        Returns
        -------
        GrowthCurve
        """
        return cls._with_polynomials(repeated.from_wide(data, times, between, missing), degree)

    @classmethod
    def from_long(
        cls,
        data: pd.DataFrame,
        response: Hashable,
        time: Hashable,
        subject: Hashable | list[Hashable],
        *,
        degree: int = 1,
        between: str = "1",
        missing: str = "drop",
    ) -> Self:
        """Fit polynomials in time to a table with a row for each subject and time.

        Parameters
        ----------
        data : pandas.DataFrame
            The table, in any order. Subjects must share their times.
        response : str
            The column of measurements.
        time : str
            A column of numbers, of dates or date text, or of visits as an ordered Categorical.
            Dates count in days from the first. Visits count 0, 1, 2, ..., so they are taken as
            equally spaced, which matters below the highest degree. Visits labelled in a Stata or
            SPSS file count as their codes.
        subject : str or list of str
            The column that names the subjects, or several that do so together. The subjects,
            sorted, label the cases.
        degree, between, missing
            As in `from_wide`. An absent row and a blank response are the same thing.

        Returns
        -------
        GrowthCurve
        """
        measures = repeated.from_long(data, response, time, subject, between, missing)
        return cls._with_polynomials(measures, degree)

    def _like_coef(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self._curves.terms, self._design.labels)

    def _in_user_terms(self, coef: Array) -> Array:
        return self._curves.checked_to_coef() @ coef @ self._groups.to_coef.T

    @property
    def cases(self) -> pd.Index:
        """The labels of the cases that were used."""
        return self._responses.index.copy()

    @property
    def times(self) -> pd.Series:
        """The time of each response, named by any unit we chose; 1 to p for a matrix model."""
        values, unit = self._times
        return pd.Series(values, self._responses.columns, name=unit or "time", copy=True)

    @property
    def coef(self) -> pd.DataFrame:
        """The estimate of B, m x r, in plain powers of time."""
        return self._like_coef(self._in_user_terms(self._core.coef))

    @property
    def stderr(self) -> pd.DataFrame:
        """The standard errors of `coef`. Each ratio has a t law on n - r - p + m degrees."""
        core = self._core
        rows = lengths(core.along_root @ self._curves.checked_to_coef().T)
        columns = lengths(core.weights @ self._groups.to_coef.T)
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
        lines = [
            f"{core.n:,} cases at {core.p} times. Log-likelihood {self.loglik:.3f}; "
            f"{core.df_error:,} error degrees of freedom.",
            *self._design.notes,
        ]
        if self._times.unit:
            times = (f"{named([label])} = {time:g}" for label, time in self.times.items())
            lines.append(f"Time is in {self._times.unit}: {', '.join(times)}.")
        tables = {}
        try:
            columns = {"estimate": self.coef.unstack(), "stderr": self.stderr.unstack()}
            tables["Coefficients"] = pd.DataFrame(columns)
        except DesignError as error:
            lines.append(str(error))
        return Summary("Growth curve model", lines, tables | {"Covariance": self.cov})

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
        return self.influence(search(deletion, size, by, top, among, progress, smallest))

    def cutoffs(
        self, level: float = 0.95, rng: Seed = None, *, draws: int = 2000, progress: bool = True
    ) -> pd.Series:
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
        progress : bool
            Whether to show a progress bar once the simulation has taken two seconds.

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

        cutoffs = simulated_cutoffs(simulate, self._core.n, level, draws, progress)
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
        return PosteriorDraws(self._in_user_terms(coef), cov)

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
        effect: str = "all",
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
            A covariate brings its powers and other functions with it.
            "A:B" is an interaction, or B within each A if the formula is "A + A:B".
        effect : {"all", "main"}
            With "all", ``of="A"`` asks whether A matters anywhere, so A's interactions are tested
            with it. With "main" it asks about A averaged equally over the other factors, with
            covariates at their means. A covariate with two values counts as a factor. For "flat",
            "main" asks about the average curve. The result prints the terms that it tested.
        box_terms : {1, 2, 3}, optional
            Use this many terms of Box's series in place of the exact p-value.

        Returns
        -------
        HypothesisTest
        """
        check_choice("method", method, ["lr", "hpd"])
        check_choice("effect", effect, ["all", "main"])
        word = C if isinstance(C, str) else None
        if of is not None and word not in ("same", "parallel"):
            raise ArgumentError("of= goes only with the questions 'same' and 'parallel'.")
        if effect == "main" and word in (None, "degree"):
            raise ArgumentError("effect= goes only with 'same', 'parallel' and 'flat'.")
        if word is not None and (D is not None or np.any(null)):
            raise ArgumentError(f"The question {word!r} takes neither D nor null.")
        if word == "degree" and method == "hpd":
            raise ArgumentError("The Bayesian test is about B, so 'degree' needs method='lr'.")
        designs = self._curves, self._groups, self._design
        if word is None:
            question = questions.by_matrices(C, D, null, *designs)
        else:
            question = questions.by_name(word, of, effect, *designs)
        return HypothesisTest(self._core, self.cases, question, null, method, box_terms)
