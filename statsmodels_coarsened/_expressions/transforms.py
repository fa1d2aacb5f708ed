"""patsy's stateful transforms, such as center and bs: learned once, and replayed in order."""

import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._storage.captured import Captured
from .._types import Array


@dataclass(frozen=True)
class Transform:
    """A stateful transform that has learned; patsy's own refuse to be pickled."""

    kind: Captured
    state: dict[str, Any]

    def restore(self) -> Any:
        """Return a new transform with the learned state."""
        transform = self.kind.get()()
        vars(transform).update(self.state)
        return transform


def is_transform(function: object) -> bool:
    """Return whether a function is one of patsy's stateful transforms."""
    return callable(function) and hasattr(function, "__patsy_stateful_transform__")


class TransformCalls:
    """Replays a list of transforms in the order of the calls, and learns those that it lacks.

    `repeats` says how often each row counts in learning.
    """

    def __init__(self, known: list[Transform], n_rows: int, repeats: Array | None = None) -> None:
        self._known, self._position, self._n_rows, self._repeats = known, 0, n_rows, repeats

    def route(self, value: Any) -> Any:
        """Return a value as it is, or for a transform the function that stands in for it."""
        if not is_transform(value):
            return value
        return partial(self._call, value.__patsy_stateful_transform__)

    def _call(self, kind: type, /, *args: Any, **kwargs: Any) -> Any:
        """Transform the rows in which the arguments are finite."""
        data = [i for i, arg in enumerate(args) if np.shape(arg)[:1] == (self._n_rows,)]
        arrays = {i: np.asarray(args[i]) for i in data}
        floats = [array for array in arrays.values() if array.dtype.kind == "f"]
        finite = [np.isfinite(array).reshape(len(array), -1).all(1) for array in floats]
        rows = np.flatnonzero(np.logical_and.reduce([np.ones(self._n_rows, bool), *finite]))
        repeats = self._repeats

        def on(rows: Array) -> list[Any]:
            return [arrays[i][rows] if i in arrays else arg for i, arg in enumerate(args)]

        if self._position == len(self._known):
            learner = kind()
            counted = rows if repeats is None else np.repeat(rows, repeats[rows])
            learner.memorize_chunk(*on(counted), **kwargs)
            learner.memorize_finish()
            state = copy.deepcopy(vars(learner))
            self._known.append(Transform(Captured(kind.__name__, kind), state))
        transform = self._known[self._position].restore().transform
        self._position += 1
        try:
            result = np.asarray(transform(*on(rows), **kwargs))
        except NotImplementedError:  # a spline has no value beyond the rows that it learned from
            if repeats is None:
                raise
            rows = rows[repeats[rows] > 0]
            result = np.asarray(transform(*on(rows), **kwargs))
        if len(rows) < self._n_rows:
            result, part = np.full((self._n_rows, *result.shape[1:]), np.nan), result
            result[rows] = part
            # An infinite input must stay infinite, to be refused as such.
            for array in floats:
                result[np.isinf(array).reshape(len(array), -1).any(1)] = np.inf
        if result.dtype == np.longdouble:  # patsy sums in it, but not every platform has it
            result = result.astype(float)
        if data and isinstance(args[data[0]], pd.Series) and result.ndim == 1:
            return pd.Series(result, args[data[0]].index)
        return result
