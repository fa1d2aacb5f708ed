"""Exploratory factor analysis of ordinal items."""

import numbers
from collections.abc import Iterable, Sequence
from os import PathLike
from typing import IO

import numpy as np
import pandas as pd

from .._description.options import Levels, NaValues
from .._estimators.base import Fit
from .._messages import Notes, check_choice, generator_from, listing, refuse_unknown
from .._pickles import write_pickle
from .._postestimation.derived import error_matrix
from .._postestimation.exploratory.doubts import SALIENT, note_searches, note_solution
from .._postestimation.exploratory.extraction import extract, most_factors
from .._postestimation.exploratory.parallel import chance_eigenvalues, count_above, eigenvalues
from .._postestimation.exploratory.rotation import ROTATIONS, Rotated, rotate
from .._postestimation.summaries import note_lines
from .._report.factors import by_main_factor, matrix_table, plot_loadings, plot_scree
from .._report.layouts import facts_table
from .._report.report import Report
from .._storage.public import Saved
from .._types import Axes, Columns, Figure, PerRow, Seed
from .._variance.choice import CovKeywords
from ..exceptions import DataError, InferenceWarning, SpecificationError
from .polychoric import polychoric
from .results.polychoric_results import PolychoricResults


class EFAResults(Saved):
    """The result of `efa`. It holds no data by row.

    Attributes
    ----------
    loadings : DataFrame
        The pattern: each latent item's slopes on the factors, all with unit variance. The factors
        that explain most come first, each with loadings whose sum is positive.
    factor_corr : DataFrame
    corr : DataFrame
        The polychoric correlations that were factored.
    eigenvalues : DataFrame
        Those of ``corr``, as ``observed``; after parallel analysis also those of ``chance``.
    n_factors, nobs : int
    converged : bool
    notes : list of str

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.fair.load_pandas().data
    >>> smc.efa(data[["educ", "occupation", "occupation_husb"]], 1).communality.round(1).tolist()
    [0.4, 0.5, 0.1]
    """

    def __init__(
        self,
        corr: pd.DataFrame,
        rotated: Rotated,
        eigenvalues: pd.DataFrame,
        nobs: int,
        facts: Sequence[tuple[str, str]],
        notes: Sequence[str],
    ) -> None:
        factors = _factor_names(len(rotated.factor_corr))
        self.loadings = pd.DataFrame(rotated.loadings, corr.index, factors)
        self.factor_corr = pd.DataFrame(rotated.factor_corr, factors, factors)
        self.corr, self.eigenvalues, self.notes = corr, eigenvalues, list(notes)
        self.n_factors, self.nobs, self.converged = len(factors), nobs, rotated.converged
        self._facts = list(facts)

    @property
    def structure(self) -> pd.DataFrame:
        """The correlations of the latent items with the factors."""
        return self.loadings @ self.factor_corr

    @property
    def communality(self) -> pd.Series:
        """The share of each latent item's variance that the factors explain."""
        return (self.structure * self.loadings).sum(axis=1)

    @property
    def uniqueness(self) -> pd.Series:
        """One less the communality."""
        return 1 - self.communality

    @property
    def explained_variance(self) -> pd.DataFrame:
        """By factor, the variance that it explains, as a sum, a proportion and a running total."""
        variance = (self.structure * self.loadings).sum()
        share = variance / len(self.corr)
        columns = {"variance": variance, "proportion": share, "cumulative": share.cumsum()}
        return pd.DataFrame(columns)

    @property
    def resid_corr(self) -> pd.DataFrame:
        """The correlations less those that the factors imply."""
        return self.corr - self.structure @ self.loadings.T - np.diag(self.uniqueness)

    @property
    def rmsr(self) -> float:
        """The root mean square of the residual correlations."""
        residuals = self.resid_corr.to_numpy()[np.triu_indices(len(self.corr), 1)]
        return float(np.sqrt(np.mean(residuals**2)))

    def summary_frame(self) -> pd.DataFrame:
        """Return a line for each item: its loadings, communality and uniqueness."""
        return self.loadings.assign(communality=self.communality, uniqueness=self.uniqueness)

    def summary(self, cutoff: float = 0.0, sort: bool = False) -> Report:
        """Return the loadings, the variance explained and the factor correlations as a table.

        Parameters
        ----------
        cutoff : float
            Leave smaller loadings blank.
        sort : bool
            Group the items by the factor on which each loads most.
        """
        _check_cutoff(cutoff)
        frame = self.summary_frame()
        frame[self.loadings.columns] = self.loadings.where(self.loadings.abs() >= cutoff)
        frame = frame.loc[by_main_factor(self.loadings).index] if sort else frame
        facts = [*self._facts, ("Converged:", "yes" if self.converged else "NO")]
        facts += [("No. Observations:", str(self.nobs)), ("No. Items:", str(len(self.corr)))]
        facts += [("No. Factors:", str(self.n_factors)), ("RMS Residual:", f"{self.rmsr:.4f}")]
        tables = [
            facts_table(facts),
            matrix_table(frame, "Loadings" + f" (blank under {cutoff:g})" * bool(cutoff)),
            matrix_table(self.explained_variance.T, "Variance explained"),
        ]
        if not np.array_equal(self.factor_corr, np.eye(self.n_factors)):
            tables.append(matrix_table(self.factor_corr, "Factor correlations"))
        return Report("Exploratory Factor Analysis", tables, self.notes)

    def plot(self, ax: Axes | None = None, *, cutoff: float = SALIENT, sort: bool = True) -> Figure:
        """Plot the loadings as a heat map, and return the figure. See ``summary`` for options."""
        _check_cutoff(cutoff)
        return plot_loadings(by_main_factor(self.loadings) if sort else self.loadings, cutoff, ax)

    def plot_scree(self, ax: Axes | None = None) -> Figure:
        """Plot the ``eigenvalues``, and return the figure."""
        return plot_scree(self.eigenvalues, ax)

    def save(self, fname: str | PathLike[str] | IO[bytes]) -> None:
        """Write the results to a file, which ``smc.load`` reads."""
        write_pickle(self, fname)

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        return f"Factor loadings{state}\n{self.loadings.round(3)}"


def _factor_names(count: int) -> list[str]:
    return [f"F{number}" for number in range(1, count + 1)]


def _check_cutoff(cutoff: object) -> None:
    if not isinstance(cutoff, numbers.Real) or not 0 <= float(cutoff) <= 1:
        raise SpecificationError(f"cutoff={cutoff!r} must be a number from 0 to 1, such as 0.3.")


def _check_count(option: str, value: object, least: int) -> None:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise SpecificationError(f"{option}={value!r} must be a whole number, at least {least}.")


def _refuse_correlations(items: object) -> None:
    """Refuse a correlation matrix, whose rows would pass for respondents."""
    shape = list(getattr(items, "shape", ()))
    is_square = len(shape) == 2 and shape[0] == shape[1] and np.asarray(items).dtype.kind == "f"
    if isinstance(items, PolychoricResults) or (
        is_square
        and np.allclose(matrix := np.asarray(items), matrix.T)
        and np.allclose(np.diag(matrix), 1)
    ):
        raise SpecificationError(
            "efa takes the answers, and estimates their correlations itself. Pass a frame with a "
            "row for each respondent and a column for each item."
        )


def _check_matrix(fit: Fit, n_factors: int | None) -> None:
    """Refuse correlations that cannot determine the factors."""
    names = fit.spec.column_names
    if (most := most_factors(len(names))) == 0:
        raise SpecificationError("A factor needs at least three items. Pass more of them.")
    if n_factors is not None and n_factors > most:
        raise SpecificationError(
            f"n_factors={n_factors} is too many: the correlations of {len(names)} items determine "
            f"at most {most}. Lower n_factors=, or add items."
        )
    if len(unknown := np.argwhere(np.triu(np.isnan(error_matrix(fit))))):
        pairs = listing((f"'{names[k]}' and '{names[m]}'" for k, m in unknown), 5, quote=False)
        raise DataError(
            f"The data give no correlation of {pairs}, and efa needs one for every pair. Leave out "
            "one item of each such pair."
        )


def _choose_count(table: pd.DataFrame, n_samples: int, notes: Notes) -> int:
    """Return the number of factors that parallel analysis finds, or the most that can be fitted."""
    observed, chance = table.to_numpy().T
    count, most = count_above(observed, chance), most_factors(len(table))
    if count == 0:
        raise DataError(
            f"Parallel analysis finds no factor: the largest eigenvalue is {observed[0]:.2f}, and "
            f"unrelated items reach {chance[0]:.2f}. To fit one all the same, pass n_factors=1."
        )
    found = f"Parallel analysis of {n_samples} shuffled samples finds {count} factor"
    if count > most:
        notes.warn(
            InferenceWarning,
            f"{found}s, but {len(table)} items determine at most {most}, as fitted here. "
            "Add items.",
        )
    else:
        notes.inform(found + "s" * (count > 1) + ".")
    return min(count, most)


def efa(
    items: Columns,
    n_factors: int | None = None,
    rotation: str | None = "oblimin",
    *,
    normalize: bool | None = None,
    n_starts: int = 10,
    n_samples: int = 39,
    seed: Seed = 0,
    maxiter: int = 5000,
    continuous: str | Iterable[str] = (),
    levels: Levels | None = None,
    na_values: NaValues = None,
    missing: str = "available",
    freq_weights: PerRow | None = None,
    sample_weights: PerRow | None = None,
    cov_type: str | None = None,
    cov_kwds: CovKeywords | None = None,
    repair: bool = False,
    correct: float = 0.0,
    n_jobs: int | None = None,
    **unknown: object,
) -> EFAResults:
    """Find the common factors behind ordinal items, from their polychoric correlations.

    Each latent item is ``loadings @ factors`` plus an error of its own. The loadings minimize the
    squared residual correlations: minres, to which iterated principal axes converge.

    Parameters
    ----------
    items : DataFrame or array_like
        A column per item. A column that the weights or ``cov_kwds`` name is not an item.
    n_factors : int, optional
        By default parallel analysis chooses: it counts the leading eigenvalues above the 95th
        percentile of those that the items give when each is shuffled.
    rotation : {"oblimin", "promax", "varimax", "quartimax", None}
        The first two let the factors correlate.
    normalize : bool, optional
        Kaiser's normalization. By default varimax and promax use it, as in psych.
    n_starts : int
        The starts of the rotation. The best is kept.
    n_samples : int
        The shuffled samples of parallel analysis.
    seed : int or Generator, optional
        For the starts and the shuffles.
    maxiter : int
        The most steps of each search.
    continuous, levels, na_values, missing, freq_weights, sample_weights, repair, correct, n_jobs
        As for `polychoric`.
    cov_type, cov_kwds
        Clusters, strata or replicates, as for `polychoric`. Parallel analysis scales its noise by
        the mean design effect of the correlations.

    Returns
    -------
    EFAResults

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.fair.load_pandas().data
    >>> found = smc.efa(data[["educ", "occupation", "occupation_husb"]], n_factors=1)
    >>> found.loadings["F1"].round(2).tolist()
    [0.63, 0.68, 0.33]
    """
    if {"method", "fm"} & set(unknown):
        raise SpecificationError("efa extracts factors by minres alone. Leave the method out.")
    refuse_unknown(unknown, ["n_factors", "rotation", *(efa.__kwdefaults__ or {})])
    rotation = "none" if rotation is None else rotation
    check_choice("rotation", rotation, [*ROTATIONS, "none"])
    _check_count("n_factors", 1 if n_factors is None else n_factors, 1)
    _check_count("n_starts", n_starts, 1)
    _check_count("n_samples", n_samples, 19)  # fewer have no 95th percentile
    _check_count("maxiter", maxiter, 1)
    if normalize not in (None, True, False):
        raise SpecificationError(f"normalize={normalize!r} must be True or False.")
    _refuse_correlations(items)
    rng, notes = generator_from(seed), Notes()
    found = polychoric(
        items,
        continuous=continuous,
        levels=levels,
        na_values=na_values,
        missing=missing,
        freq_weights=freq_weights,
        sample_weights=sample_weights,
        cov_type=cov_type,
        cov_kwds=cov_kwds,
        repair=repair,
        correct=correct,
        n_jobs=n_jobs,
    )
    fit, corr = found._fit, found.corr.to_numpy()
    _check_matrix(fit, n_factors)
    table = pd.DataFrame({"observed": eigenvalues(corr)}, pd.RangeIndex(1, len(corr) + 1))
    if n_factors is None:
        table["chance"] = chance_eigenvalues(fit, n_samples, rng)
        n_factors = _choose_count(table, n_samples, notes)

    with fit.solution.system.runner.working():
        extracted = extract(corr, n_factors, maxiter)
        if (needed := int((np.abs(extracted.loadings).max(axis=0) > 1e-3).sum())) < n_factors:
            remedy = f"Pass n_factors={needed}." if needed else "The items are unrelated."
            raise DataError(f"The correlations leave nothing for factor {needed + 1}. {remedy}")
        rotated, words = Rotated(extracted.loadings, np.eye(n_factors)), "none"
        if n_factors > 1 and (criterion := ROTATIONS.get(rotation)):
            normalize = criterion.normalizes if normalize is None else normalize
            rotated = rotate(extracted.loadings, criterion, normalize, n_starts, maxiter, rng)
            words = rotation + " (Kaiser)" * bool(normalize)
    rotated = rotated.in_order()
    note_searches(extracted, rotated, n_starts, notes)
    note_solution(extracted.loadings, rotated, list(found.corr), _factor_names(n_factors), notes)
    fit.note(notes)

    facts = [("Method:", "minres"), ("Rotation:", words)]
    facts += [("Starts at Best:", f"{rotated.n_best} of {n_starts}")] * bool(rotated.n_best)
    facts += [("Weights:", ", ".join(fit.spec.weights))] * bool(fit.spec.weights)
    converged = fit.estimates.converged and extracted.converged and rotated.converged
    rotated = rotated._replace(converged=converged)
    return EFAResults(found.corr, rotated, table, fit.spec.nobs, facts, note_lines(fit))
