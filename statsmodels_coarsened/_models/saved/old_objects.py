"""Give today's attributes to the returned objects that 0.1.0 and 0.2.0 pickled as they stood."""

from typing import Any

import numpy as np
import pandas as pd

from ..._postestimation.comparison import Comparison, FitColumn
from ..._postestimation.effects.table import Effects, Estimated, Heading
from ..._postestimation.prediction import MEAN, Prediction, PredictionLabels
from ..._postestimation.single_equation import OrderedFit
from ..._report.report import EditableTable, Report
from ..._report.side_by_side import Style
from ..._storage.public import upgrade

Attributes = dict[str, Any]


@upgrade.register
def _report(_: Report, old: Attributes) -> Attributes:
    if "_blocks" in old:  # 0.1.0
        old |= {"_unedited": old.pop("_blocks"), "_is_float": False, "_label": None}
    return old


@upgrade.register
def _table(_: EditableTable, old: Attributes) -> Attributes:
    old["_block"] = old.pop("block")
    return old


@upgrade.register
def _comparison(_: Comparison, old: Attributes) -> Attributes:
    if "_style" not in old:  # 0.1.0, which kept no counts or facts
        columns = {
            name: FitColumn(**vars(column), nobs=pd.Series(dtype=int), facts={})
            for name, column in old["_columns"].items()
        }
        return old | {"_columns": columns, "_style": Style(), "_ordered": {}}
    calls = {name: call.args for name, call in old["_ordered"].items()}
    ordered = {name: OrderedFit(args[0].distribution, *args[1:]) for name, args in calls.items()}
    return old | {"_ordered": ordered}


@upgrade.register
def _prediction(_: Prediction, old: Attributes) -> Attributes:
    rows, which, predicted = old.pop("_rows"), old.pop("_which"), old["predicted"]
    levels = {
        outcome.name: ("linpred",) if which == "linpred" else outcome.levels or (MEAN,)
        for outcome in (rows.spec.outcomes[i] for i in old.pop("_chosen"))
    }
    is_plain = predicted.ndim == 1 or predicted.columns.names == ["level"]
    labels = PredictionLabels(rows.index, levels, which, is_plain)
    return {"_df": np.inf} | old | {"_labels": labels}


@upgrade.register
def _effects(_: Effects, old: Attributes) -> Attributes:
    if "_frame" not in old:  # 0.2.0
        return old
    frame, is_average = old.pop("_frame"), old.pop("_at") == "overall"
    keys = frame[["outcome", "level", "term"]]
    is_mean = keys.groupby("outcome")["level"].transform("nunique") == 1
    captions = [
        f"E({outcome})" if mean else f"P({outcome} = {level})"
        for outcome, level, mean in zip(keys["outcome"], keys["level"], is_mean)
    ]
    title = "Average Marginal Effects" if is_average else "Marginal Effects at the Means"
    notes = ["A term with a level in brackets is a change from its reference level."]
    found = Estimated(frame["dydx"].to_numpy(), None, np.zeros((0, 0)), np.inf)
    effects = Effects(
        keys, found, Heading(title, "dydx", "dy/dx", notes), np.array(captions), ~is_mean.to_numpy()
    )
    return vars(effects) | old | {"_errors": frame["std_err"].to_numpy()}
