"""Polychoric and polyserial correlations: SUOP without regressors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.reader import FrameReader, as_frame
from .._data.variables import Variable
from .._description.options import Options, per_outcome
from .._engine.blocks import Block, Sums
from .._families.exact import EXACT
from .._families.ordinal import ORDINAL
from .._formula.arrays import from_arrays, named_columns
from .._messages import check_choice, refuse_unknown
from .._report import plots
from .._report.layouts import correlation_tables, facts_table
from .._report.tables import Report
from .._types import Array
from .._variance.intervals import correlation_table
from ..exceptions import DataError, SpecificationError
from .moment_models import SUOP
from .moment_results import MomentResults


class PolychoricResults:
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

    __module__ = "statsmodels_coarsened"

    def __init__(self, fit: MomentResults, repair: bool) -> None:
        self._fit, self.levels = fit, fit.levels
        self.corr = fit.nearest_corr() if repair else fit.error_corr
        self.nobs = fit._square(fit._system.source.overlap.units.round().astype(int))
        self._repair = repair

    def __getstate__(self) -> dict[str, Any]:
        return {"fit": self._fit, "repair": self._repair}

    def __setstate__(self, state: dict[str, Any]) -> None:
        PolychoricResults.__init__(self, **state)

    @property
    def se(self) -> pd.DataFrame:
        return self._fit.error_corr_se

    @property
    def notes(self) -> list[str]:
        return self._fit.notes

    def _by_item(self, values: pd.Series) -> pd.DataFrame:
        rows = {
            e.name: values.to_numpy()[e.own]
            for e in self._fit._spec.layout.equations
            if e.family.has_levels
        }
        frame = pd.DataFrame({name: pd.Series(cuts) for name, cuts in rows.items()}).T
        return frame.set_axis([f"cut{j + 1}" for j in frame.columns], axis=1)

    @property
    def thresholds(self) -> pd.DataFrame:
        return self._by_item(self._fit.params)

    @property
    def thresholds_se(self) -> pd.DataFrame:
        return self._by_item(self._fit.bse)

    @property
    def pearson(self) -> pd.DataFrame:
        system, scores = self._fit._system, []
        for outcome in self._fit._spec.outcomes:
            ranks = np.arange(len(outcome.levels))
            numbers = Variable("text", ranks, outcome.levels).as_numbers()
            scores.append(ranks if numbers is None else numbers.floats())
        centres = [self._fit._estimates.params[e.own[0]] for e, _ in system.columns]

        def work(block: Block) -> Sums:
            seen, responses = block.seen(system.n_columns), system.source.responses(block.units)
            values = seen * [
                s[y[0]] - s[0] if len(s) else np.nan_to_num(y[0, 0] - centre)
                for s, y, centre in zip(scores, responses, centres)
            ]
            weighted = block.weigh(values)
            return weighted @ seen.T, (weighted * values) @ seen.T, weighted @ values.T

        with np.errstate(all="ignore"):
            mean, square, product = (
                total / system.source.overlap.weight for total in system.source.total(work)
            )
            variance = square - mean**2
            return self._fit._square((product - mean * mean.T) / np.sqrt(variance * variance.T))

    def summary(self, alpha: float = 0.05) -> Report:
        """Return the correlations with their standard errors as a table."""
        fit, corr, errors = self._fit, self.corr.to_numpy(), self.se.to_numpy()
        upper = np.triu_indices(len(corr), 1)
        by_pair = correlation_table(corr[upper], errors[upper], alpha)
        method = "two-step ML" if fit._settings.corr_method == "pairwise" else "moments"
        facts = [("Method:", method), ("Covariance Type:", fit.cov_type)]
        facts += [("No. Observations:", str(fit.nobs)), ("No. Items:", str(len(corr)))]
        tables = correlation_tables(
            fit._spec.column_names, corr, errors, by_pair, alpha, "Correlations"
        )
        return Report("Polychoric Correlations", [facts_table(facts), *tables], self.notes)

    def plot_corr(self, ax: Any = None) -> Any:
        """Plot the correlations as a heat map, and return the figure."""
        return plots.heat_map(
            self.corr.to_numpy(), self._fit._spec.column_names, "Polychoric correlations", ax
        )

    def __repr__(self) -> str:
        return f"Polychoric correlations\n{self.corr.round(3)}"


def _fit(
    items: Any, continuous: Any, method: str, options: Options, is_table: bool, **fit_options: Any
) -> MomentResults:
    check_choice("method", method, ("ml", "moments"))
    requests, table = from_arrays(items, None, None)
    if len(requests) < 2:
        raise SpecificationError(
            "Correlations need at least two items. Pass a frame with a column for each."
        )
    listed = [continuous] if isinstance(continuous, str) else list(continuous)
    kinds = per_outcome(
        dict.fromkeys(map(str, listed), EXACT),
        "continuous",
        [r.name for r in requests],
        ORDINAL,
    )
    model = SUOP.__new__(SUOP)
    model._build(
        [replace(r, family=kind) for r, kind in zip(requests, kinds)],
        table,
        options,
        None,
        is_table,
    )
    return model.fit(corr_method="pairwise" if method == "ml" else "moments", **fit_options)


def polychoric(
    items: Any,
    *,
    continuous: Any = (),
    method: str = "ml",
    levels: Any = None,
    missing: str = "available",
    freq_weights: Any = None,
    sample_weights: Any = None,
    cov_type: str = "robust",
    cov_kwds: dict[str, Any] | None = None,
    repair: bool = False,
    n_jobs: int | None = None,
    **unknown: Any,
) -> PolychoricResults:
    """Estimate the correlations of the normal variables behind ordinal items.

    Thresholds come from each item's own answers, and each correlation from the units that
    answered both items. Empty cells need no correction.

    Parameters
    ----------
    items : DataFrame or array_like
        A column per item. A column named as a weight or a cluster is not an item.
    continuous : list of str
        Items that are observed exactly; their correlations with the others are polyserial.
    method : {"ml", "moments"}
        Two-step maximum likelihood, as in lavaan and psych, or the paper's moment method.
    levels, missing, freq_weights, sample_weights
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
    design = [freq_weights, sample_weights, (cov_kwds or {}).get("groups")]
    if named := [given for given in design if isinstance(given, str)]:
        frame = as_frame(items)
        for name in named:
            FrameReader(frame).per_row(name, name)  # refuses a misspelt one
        design = [frame[given] if isinstance(given, str) else given for given in design]
        items = {
            name: column for name, column in named_columns(frame, "y", "items") if name not in named
        }
    options = Options(missing, levels=levels, freq_weights=design[0], sample_weights=design[1])
    cov_kwds = cov_kwds and cov_kwds | {"groups": design[2]}
    fit = _fit(
        items,
        continuous,
        method,
        options,
        False,
        cov_type=cov_type,
        cov_kwds=cov_kwds,
        n_jobs=n_jobs,
    )
    return PolychoricResults(fit, repair)


def polychoric_table(counts: Any, *, method: str = "ml") -> PolychoricResults:
    """Estimate the polychoric correlation of a two-way table of counts.

    Parameters
    ----------
    counts : DataFrame or array_like
        Rows and columns from the lowest level to the highest, without totals.
    method : {"ml", "moments"}

    Examples
    --------
    >>> import statsmodels_coarsened as smc
    >>> print(f"{smc.polychoric_table([[30, 10], [10, 30]]).corr.iloc[0, 1]:.4f}")
    0.7071
    """
    if np.ndim(counts) != 2:
        raise DataError(
            "counts must be a table with two dimensions. For raw answers use polychoric."
        )
    table = pd.DataFrame(counts)
    values: Array = table.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if not (np.isfinite(values) & (values >= 0) & (values == np.round(values))).all():
        raise DataError("counts must be whole numbers, at least zero. For weights use polychoric.")
    names = [str(table.index.name or "row"), str(table.columns.name or "column")]
    names = names if names[0] != names[1] else ["row", "column"]
    cells = np.nonzero(values)
    items = {
        name: pd.Categorical.from_codes(codes, list(axis), ordered=True)
        for name, codes, axis in zip(names, cells, table.axes)
    }
    options = Options(levels=dict(zip(names, map(list, table.axes))), freq_weights=values[cells])
    return PolychoricResults(_fit(items, (), method, options, True), False)
