"""Teach a fit of 0.1.0 the medians, codes and other facts of its data that its terms hold."""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.reader import FrameReader
from .._description.model_data import ModelData
from .._description.specification import Specification
from .._formula.factors import Factor
from ..exceptions import CoarsenedError


def _relearned(factor: Factor, reader: FrameReader) -> Factor:
    """Return the factor with a recipe, if it has none and cannot be evaluated without one."""
    expression = factor.expression
    if expression.is_column or expression.recipe is not None or factor.looks_across_rows:
        return factor
    with contextlib.suppress(CoarsenedError):
        factor.evaluate(reader, reader.n_rows)
        return factor
    with contextlib.suppress(CoarsenedError):
        if not (found := expression.learn(reader)).looks_across_rows:
            return replace(factor, expression=found.expression)
    return factor


def with_recipes(spec: Specification, data: ModelData) -> Specification:
    """Learn from the saved columns, and keep what gives the saved regressors back."""
    reader, outcomes = FrameReader(pd.DataFrame(index=data.index)), list(spec.outcomes)
    reader.loaded.update(data.variables)
    for position, outcome in enumerate(spec.outcomes):
        factors = tuple(_relearned(factor, reader) for factor in outcome.design.factors)
        if all(new is old for new, old in zip(factors, outcome.design.factors)):
            continue
        design = replace(outcome.design, factors=factors)
        with contextlib.suppress(CoarsenedError):
            rebuilt = np.array(design.build(design.evaluate(reader, reader.n_rows)), float)
            saved = np.array([data.arrays.regressors[i] for i in data.regressors_of[position]])
            if np.allclose(rebuilt, saved, rtol=1e-10, atol=1e-12, equal_nan=True):
                outcomes[position] = replace(outcome, design=design)
    return replace(spec, outcomes=tuple(outcomes))
