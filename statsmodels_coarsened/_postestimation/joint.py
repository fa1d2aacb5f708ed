"""Each unit's probability of several answers together."""

import numpy as np
import pandas as pd

from .._description.rows import PredictionRows
from .._estimators.base import Fit
from .effects.estimands import Parameters
from .effects.events import Event, Events, read_event
from .effects.samples import Population
from .expectation import warn_of_crossing
from .integrators import for_each_unit
from .prediction import MEAN


def joint_probability(fit: Fit, rows: PredictionRows, answers: Event, given: Event) -> pd.Series:
    """Return each unit's probability of `answers`, conditional on those in `given`."""
    event = read_event(fit.spec, answers or None, "answers")
    condition = read_event(fit.spec, given, "given")
    estimand = Events(Parameters(fit), [event], condition, integrate=for_each_unit)
    by_row, crossed = np.full(len(rows) + 1, np.nan), 0
    with np.errstate(all="ignore"):
        for scenario in estimand.sample(
            Population(rows, np.ones(len(rows)), rows, fit.problem)
        ).scenarios():
            found = estimand.evaluate(scenario)
            by_row[scenario.places], crossed = found.value[0], crossed + found.n_crossed
    warn_of_crossing(estimand.lines[0].outcome, crossed)

    unit_rows, index = rows.units()
    values = np.fmax.reduce(by_row[unit_rows], axis=0)  # a unit's value stands in one of its rows
    if not estimand.lines[0].is_probability:
        return pd.Series(values, index, name=MEAN)
    return pd.Series(np.minimum(values, 1.0), index, name="probability")
