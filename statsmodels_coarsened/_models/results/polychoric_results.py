"""The results of polychoric and polychoric_table."""

import itertools
from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from ..._checks.on_request.hypotheses import MOST_TESTED_PAIRS
from ..._estimators.base import Fit
from ..._estimators.moments.correlations.base import CorrelationMethod
from ..._estimators.moments.estimator import MomentEstimator
from ..._estimators.moments.solution import MomentSolution
from ..._messages import check_choice
from ..._postestimation.derived import (
    error_correlation_cov,
    error_correlation_errors,
    units_together,
)
from ..._postestimation.items.factor import reliability
from ..._postestimation.items.pearson import pearson_correlations
from ..._postestimation.summaries import by_column, outcome_positions
from ..._report import plots
from ..._report.layouts import correlation_tables, facts_table
from ..._report.report import Report
from ..._special.matrices import blanked
from ..._storage.public import Saved
from ..._storage.state import State
from ..._types import Array, Axes, Figure
from ..._variance.intervals import STATISTICS, correlation_table
from ...exceptions import NotApplicableError
from .moment_results import MomentResults


def _as_lavaan(fit: Fit) -> Array:
    """Return the covariance of the correlations with the information identity assumed."""
    estimator, solution = cast(MomentEstimator, fit.estimator), fit.solution
    if estimator.corr_method != "pairwise" or not solution.system.is_tabular.all():
        raise NotApplicableError(
            "information='outer' is for ordinal items by method='ml'. Leave it out."
        )
    method = CorrelationMethod("pairwise", estimator.correct, by_products=True)
    return MomentSolution(
        solution.system, fit.variance, solution.theta, fit.estimates.details, method
    ).correlation_cov()


class PolychoricResults(Saved):
    """The result of `polychoric` and `polychoric_table`.

    Attributes
    ----------
    corr, se : DataFrame
        The correlations and their standard errors, which allow for estimated thresholds.
    thresholds, thresholds_se : DataFrame
        A row per ordinal item; NaN beyond an item's last threshold.
    nobs : DataFrame
        How many units answered each pair.
    pearson : DataFrame
        Ordinary correlations of the answers: of their values if numeric, else of their ranks
        among the levels.
    levels : dict
    notes : list of str

    Examples
    --------
    >>> import statsmodels_coarsened as smc
    >>> smc.polychoric_table([[30, 10], [10, 30]]).thresholds.round(6).abs().to_numpy().tolist()
    [[0.0], [0.0]]
    """

    def __init__(self, fit: MomentResults, repair: bool) -> None:
        self._results, self._fit, self._repair = fit, fit._fit, repair
        self.levels = fit.levels
        if repair:  # so that no warning asks for it
            self._fit.derive("is_repaired", lambda _: True)
        self.corr = fit.nearest_corr() if repair else fit.error_corr
        together = units_together(self._fit)
        self.nobs = by_column(self._fit.spec, together.round().astype(int))

    def __getstate__(self) -> State:
        return {"fit": self._results, "repair": self._repair}

    def __setstate__(self, state: State) -> None:
        PolychoricResults.__init__(self, **state)

    @property
    def se(self) -> pd.DataFrame:
        """Standard errors of the correlations."""
        return self._results.error_corr_se

    @property
    def notes(self) -> list[str]:
        """Every warning and remark so far."""
        return self._results.notes

    def _by_item(self, values: pd.Series) -> pd.DataFrame:
        """Arrange a value for each threshold as a row per item that has levels."""
        items = [e for e in self._fit.spec.layout.equations if e.family.has_levels]
        frame = pd.DataFrame({e.name: pd.Series(values.to_numpy()[e.own]) for e in items}).T
        return frame.set_axis([f"cut{j + 1}" for j in frame.columns], axis=1)

    @property
    def thresholds(self) -> pd.DataFrame:
        """The cut points, a row per ordinal item."""
        return self._by_item(self._results.params)

    @property
    def thresholds_se(self) -> pd.DataFrame:
        """Standard errors of the thresholds."""
        return self._by_item(self._results.bse)

    @property
    def pearson(self) -> pd.DataFrame:
        """Ordinary correlations of the answers."""
        return by_column(self._fit.spec, pearson_correlations(self._fit.problem))

    def _by_pair(self, alpha: float) -> Array:
        rho = self.corr.to_numpy()[np.triu_indices(len(self.corr), 1)]
        return correlation_table(
            rho, error_correlation_errors(self._fit), alpha, self._fit.variance.df
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a line for each pair of items.

        Its columns are first, second, corr, std_err, z, pvalue, ci_lower, ci_upper and nobs.
        """
        pairs = pd.DataFrame(itertools.combinations(self.corr, 2), columns=["first", "second"])
        pairs = pairs.assign(**dict(zip(["corr", *STATISTICS], self._by_pair(alpha).T)))
        return pairs.assign(nobs=self.nobs.to_numpy()[np.triu_indices(len(self.corr), 1)])

    def cov_params(self, information: str = "observed") -> pd.DataFrame:
        """Return the covariance of the correlations, by pair in the order of ``summary_frame``.

        It allows for the estimated thresholds and the design, and its diagonal is the square of
        ``se``. It is formed on request, and is NaN for a pair without a standard error.

        Parameters
        ----------
        information : {"observed", "outer"}
            "outer" gives lavaan's matrix, which puts products of scores in place of second
            derivatives. The two agree only where the latent items are really bivariate normal.
        """
        check_choice("information", information, ("observed", "outer"))
        pairs = pd.MultiIndex.from_tuples(
            itertools.combinations(self.corr, 2), names=["first", "second"]
        )
        if len(pairs) > MOST_TESTED_PAIRS:
            raise NotApplicableError(
                f"The covariance of {len(pairs)} correlations is too large; the limit is "
                f"{MOST_TESTED_PAIRS}. Use fewer items, or se."
            )
        is_unknown = np.isnan(error_correlation_errors(self._fit))
        cov = (
            error_correlation_cov(self._fit) if information == "observed" else _as_lavaan(self._fit)
        )
        return pd.DataFrame(blanked(cov, is_unknown), pairs, pairs)

    def nearest_corr(self) -> pd.DataFrame:
        """Return the nearest valid correlation matrix, with a warning if it is not ``corr``."""
        return self._results.nearest_corr()

    def reliability(
        self, items: Sequence[str] | None = None, reverse: Sequence[str] = ()
    ) -> pd.Series:
        """Return ordinal alpha and omega: the reliability of the sum of the latent items.

        Parameters
        ----------
        items : list of str, optional
            The items of the scale; by default all.
        reverse : list of str
            Those that are keyed the other way.

        Returns
        -------
        Series
            ``alpha`` assumes equal loadings; ``omega`` one factor. Both exceed the reliability of
            the sum of the observed answers.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> smc.polychoric(data[["selfLR", "PID", "vote"]]).reliability().round(2).tolist()
        [0.9, 0.91]
        """
        spec = self._fit.spec
        chosen, flipped = outcome_positions(spec, items), outcome_positions(spec, reverse)
        chosen = list(dict.fromkeys(chosen))  # an item that is named twice counts once
        signs = np.where(np.isin(chosen, flipped), -1.0, 1.0)
        return reliability(self.corr.iloc[chosen, chosen] * np.outer(signs, signs))

    def summary(self, alpha: float = 0.05) -> Report:
        """Return the correlations with their standard errors as a table."""
        fit, names, by_pair = self._fit, self._fit.spec.column_names, self._by_pair(alpha)
        is_ml = cast(MomentEstimator, fit.estimator).corr_method == "pairwise"
        method = "two-step ML" if is_ml else "moments"
        facts = [("Method:", method), ("Covariance Type:", fit.variance.cov_type)]
        facts += [("No. Observations:", str(fit.spec.nobs)), ("No. Items:", str(len(names)))]
        facts += fit.variance.facts()
        tables = correlation_tables(names, by_pair, alpha, fit.variance.df, "Correlations")
        return Report("Polychoric Correlations", [facts_table(facts), *tables], self.notes)

    def plot_corr(self, ax: Axes | None = None, *, order: str = "model") -> Figure:
        """Plot the correlations as a heat map, also with ``order="cluster"``; return the figure."""
        return plots.heat_map(
            self.corr.to_numpy(), self._fit.spec.column_names, "Polychoric correlations", ax, order
        )

    def __repr__(self) -> str:
        return f"Polychoric correlations\n{self.corr.round(3)}"
