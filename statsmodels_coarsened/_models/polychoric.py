"""Polychoric and polyserial correlations: SUOP without regressors."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.crosstab import read_crosstab
from .._data.reader import FrameReader, as_frame
from .._data.units import cluster_columns
from .._description.options import Levels, NaValues, Options, per_outcome
from .._estimators.fitting import make_runner
from .._estimators.moments.estimator import MomentEstimator
from .._families.exact import EXACT
from .._families.ordinal import ORDINAL
from .._formula.arrays import from_arrays, named_columns
from .._messages import Note, Notes, check_choice, refuse_unknown
from .._types import Columns, PerRow
from .._variance.choice import COV_KEYWORDS, CovKeywords
from ..exceptions import CorrelationWarning, SpecificationError
from .model import prepare
from .moment_models import SUOP
from .results.moment_results import MomentResults
from .results.polychoric_results import PolychoricResults


def _check_correct(correct: object) -> None:
    if (
        not isinstance(correct, numbers.Real)
        or isinstance(correct, bool)
        or not 0 <= float(correct) <= 1
    ):
        raise SpecificationError(f"correct={correct!r} must be a count from 0 to 1, such as 0.5.")


def _fit_items(
    items: Columns,
    continuous: str | Iterable[str],
    method: str,
    options: Options,
    interface: str,
    notes: Sequence[Note] = (),
    correct: float = 0.0,
    cov_type: str | None = None,
    cov_kwds: CovKeywords | None = None,
    n_jobs: int | None = None,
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
    estimator = MomentEstimator(
        corr_method="pairwise" if method == "ml" else "moments", correct=correct
    )
    fit = model._run(estimator, None, cov_type, cov_kwds, make_runner(n_jobs, None))
    return MomentResults(model._of_fit(fit), fit)


def _split_off_design(items: Columns, design: dict[str, Any]) -> tuple[Columns, dict[str, Any]]:
    """Take the columns that weights and cov_kwds name out of the items, and put in their values."""
    listed = design.get("weights")
    replicates = list(listed) if isinstance(listed, list | tuple | pd.Index) else []
    ways = []
    if isinstance(groups := design.get("groups"), list | tuple | pd.Index):
        ways = cluster_columns(groups, getattr(items, "columns", ()))
    named = {given for given in [*design.values(), *replicates, *ways] if isinstance(given, str)}
    if not named:
        return items, design
    frame = as_frame(items)
    reader = FrameReader(frame)

    def values(given: object) -> object:
        return np.asarray(reader[given].series()) if isinstance(given, str) else given

    design = {key: values(given) for key, given in design.items()}
    design |= {"weights": list(map(values, replicates))} if replicates else {}
    if any(isinstance(way, str) for way in ways):  # as series, so that messages can name them
        index = reader.full_index
        design["groups"] = [
            pd.Series(values(way), index, name=way) if isinstance(way, str) else way for way in ways
        ]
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
    correct: float = 0.0,
    n_jobs: int | None = None,
    **unknown: object,
) -> PolychoricResults:
    """Estimate the correlations of the normal variables behind ordinal items.

    Thresholds come from each item's own answers, and each correlation from the units that
    answered both items.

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
    correct : float
        The count to put into an empty cell of two binary items, whose correlation is otherwise -1
        or 1. The thresholds stay. 0.5 is the default of psych's ``tetrachoric``.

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
    _check_correct(correct)
    if correct and method == "moments":
        raise SpecificationError("correct= is for method='ml'. Leave one of them out.")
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
        correct=correct,
        cov_type=cov_type,
        cov_kwds=design,
        n_jobs=n_jobs,
    )
    return PolychoricResults(fit, repair)


def polychoric_table(
    counts: pd.DataFrame | ArrayLike,
    *,
    method: str = "ml",
    na_values: NaValues = None,
    correct: float = 0.0,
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
    correct : float
        The count to put into each empty cell, as psych does for a table. The thresholds follow.

    Returns
    -------
    PolychoricResults

    Examples
    --------
    >>> import statsmodels_coarsened as smc
    >>> print(f"{smc.polychoric_table([[30, 10], [10, 30]]).corr.iloc[0, 1]:.4f}")
    0.7071
    """
    notes = Notes()
    table = read_crosstab(counts, notes)
    _check_correct(correct)
    is_empty = (table == 0).to_numpy() & np.outer(table.any(axis=1), table.any(axis=0))
    if is_corrected := bool(correct and is_empty.any()):
        table = table + correct * is_empty
        notes.warn(
            CorrelationWarning,
            f"{is_empty.sum()} empty cells were given a count of {correct:g}. The correlation "
            "depends on that choice.",
        )
    cells = np.nonzero(table.to_numpy())
    items = {
        axis.name: pd.Categorical.from_codes(codes, list(axis), ordered=True)
        for codes, axis in zip(cells, table.axes)
    }
    options = Options(freq_weights=table.to_numpy()[cells], na_values=na_values)
    cov_type = "robust" if is_corrected else None  # a jackknife cannot leave out half a unit
    return PolychoricResults(
        _fit_items(items, (), method, options, "table", notes, cov_type=cov_type), False
    )
