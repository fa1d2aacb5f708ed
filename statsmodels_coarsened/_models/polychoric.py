"""Polychoric and polyserial correlations: SUOP without regressors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.crosstab import read_crosstab
from .._data.reader import FrameReader, as_frame
from .._description.options import Levels, NaValues, Options, per_outcome
from .._estimators.moments.estimator import MomentEstimator
from .._families.exact import EXACT
from .._families.ordinal import ORDINAL
from .._formula.arrays import from_arrays, named_columns
from .._messages import Note, Notes, check_choice, refuse_unknown
from .._postestimation.derived import error_correlation_errors
from .._postestimation.items.pearson import pearson_correlations
from .._postestimation.summaries import by_column
from .._report import plots
from .._report.layouts import correlation_tables, facts_table
from .._report.report import Report
from .._storage.saved import Saved
from .._storage.state import State
from .._types import Axes, Columns, Figure, PerRow
from .._variance.choice import COV_KEYWORDS, CovKeywords
from .._variance.intervals import correlation_table
from ..exceptions import SpecificationError
from .model import prepare
from .moment_models import SUOP
from .moment_results import MomentResults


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
        self.corr = fit.nearest_corr() if repair else fit.error_corr
        together = self._fit.problem.system.source.overlap.units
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

    def summary(self, alpha: float = 0.05) -> Report:
        """Return the correlations with their standard errors as a table."""
        fit, names = self._fit, self._fit.spec.column_names
        assert isinstance(fit.estimator, MomentEstimator)
        rho = self.corr.to_numpy()[np.triu_indices(len(names), 1)]
        by_pair = correlation_table(rho, error_correlation_errors(fit), alpha, fit.variance.df)
        method = "two-step ML" if fit.estimator.corr_method == "pairwise" else "moments"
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


def _fit_items(
    items: Columns,
    continuous: str | Iterable[str],
    method: str,
    options: Options,
    interface: str,
    notes: Sequence[Note] = (),
    **fit_options: Any,
) -> MomentResults:
    """Fit SUOP without regressors. `notes` are those made in reading the items."""
    check_choice("method", method, ("ml", "moments"))
    requests, reader = from_arrays(items, None, None)
    if len(requests) < 2:
        raise SpecificationError(
            "Correlations need at least two items. Pass a frame with a column for each."
        )
    listed = [continuous] if isinstance(continuous, str) else list(continuous)
    families = per_outcome(
        dict.fromkeys(map(str, listed), EXACT),
        "continuous",
        [r.name for r in requests],
        ORDINAL,
    )
    requests = [replace(request, family=family) for request, family in zip(requests, families)]
    model = SUOP(prepare(requests, reader, options, MomentEstimator, None, interface, notes))
    return model.fit(corr_method="pairwise" if method == "ml" else "moments", **fit_options)


def _split_off_design(items: Columns, design: dict[str, Any]) -> tuple[Columns, dict[str, Any]]:
    """Take the columns that weights and cov_kwds name out of the items, and put in their values."""
    listed = design.get("weights")
    replicates = list(listed) if isinstance(listed, list | tuple | pd.Index) else []
    named = {given for given in [*design.values(), *replicates] if isinstance(given, str)}
    if not named:
        return items, design
    frame = as_frame(items)
    reader = FrameReader(frame)

    def values(given: object) -> object:
        return np.asarray(reader[given].series()) if isinstance(given, str) else given

    design = {key: values(given) for key, given in design.items()}
    design |= {"weights": list(map(values, replicates))} if replicates else {}
    columns = named_columns(frame, "y", "items")
    return {name: column for name, column in columns if name not in named}, design


def polychoric(
    items: Columns,
    *,
    continuous: str | Iterable[str] = (),
    method: str = "ml",
    levels: Levels | None = None,
    na_values: NaValues = None,
    missing: str = "available",
    freq_weights: PerRow | None = None,
    sample_weights: PerRow | None = None,
    cov_type: str | None = None,
    cov_kwds: CovKeywords | None = None,
    repair: bool = False,
    n_jobs: int | None = None,
    **unknown: object,
) -> PolychoricResults:
    """Estimate the correlations of the normal variables behind ordinal items.

    Thresholds come from each item's own answers, and each correlation from the units that
    answered both items. Empty cells need no correction.

    Parameters
    ----------
    items : DataFrame or array_like
        A column per item. A column that the weights or ``cov_kwds`` name is not an item.
    continuous : list of str
        Items that are observed exactly; their correlations with the others are polyserial.
    method : {"ml", "moments"}
        Two-step maximum likelihood, as in lavaan and psych, or the paper's moment method.
    levels, na_values, missing, freq_weights, sample_weights
        As for `SUOP`.
    cov_type, cov_kwds, n_jobs
        As for ``SUOP.fit``.
    repair : bool
        Replace an indefinite matrix by the nearest valid one, with a warning.

    Returns
    -------
    PolychoricResults

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> found = smc.polychoric(data[["selfLR", "PID", "age"]], continuous=["age"])
    >>> found.corr.round(2).loc["selfLR"].tolist()
    [1.0, 0.63, 0.08]
    """
    refuse_unknown(unknown, polychoric.__kwdefaults__ or {})
    refuse_unknown(cov_kwds or {}, COV_KEYWORDS)
    design = {"freq_weights": freq_weights, "sample_weights": sample_weights} | dict(cov_kwds or {})
    if isinstance(na_values, Mapping):  # a column of weights goes on under its option's name
        option_of = {given: key for key, given in design.items() if isinstance(given, str)}
        na_values = {option_of.get(name, name): values for name, values in na_values.items()}
    items, design = _split_off_design(items, design)
    weights = design.pop("freq_weights"), design.pop("sample_weights")
    options = Options(missing, levels, *weights, na_values=na_values)
    fit = _fit_items(
        items,
        continuous,
        method,
        options,
        "items",
        cov_type=cov_type,
        cov_kwds=design,
        n_jobs=n_jobs,
    )
    return PolychoricResults(fit, repair)


def polychoric_table(
    counts: pd.DataFrame | ArrayLike, *, method: str = "ml", na_values: NaValues = None
) -> PolychoricResults:
    """Estimate the polychoric correlation of a two-way table of counts.

    Parameters
    ----------
    counts : DataFrame or array_like
        Rows and columns from the lowest level to the highest. Totals and the level NaN are dropped
        and shuffled labels are sorted, with a warning.
    method : {"ml", "moments"}
    na_values : list or dict, optional
        Labels that mean no answer, on both axes or by the name of the axis.

    Examples
    --------
    >>> import statsmodels_coarsened as smc
    >>> print(f"{smc.polychoric_table([[30, 10], [10, 30]]).corr.iloc[0, 1]:.4f}")
    0.7071
    """
    notes = Notes()
    table = read_crosstab(counts, notes)
    cells = np.nonzero(table.to_numpy())
    items = {
        axis.name: pd.Categorical.from_codes(codes, list(axis), ordered=True)
        for codes, axis in zip(cells, table.axes)
    }
    options = Options(freq_weights=table.to_numpy()[cells], na_values=na_values)
    return PolychoricResults(_fit_items(items, (), method, options, "table", notes), False)
