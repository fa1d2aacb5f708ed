"""The shift and the scale that bring each regressor near zero mean and unit variance."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._description.layout import Layout
from .._description.model_data import ModelArrays
from .._types import Array


class Scaling(NamedTuple):
    """One entry for each regressor of the model, from the rows in use."""

    shift: Array
    scale: Array
    largest: Array  # absolute value after shifting and scaling
    has_holes: Array  # whether a block can meet a value that is not finite
    # The dummies that are held sparse, and are not shifted. No row has more than one of them.
    is_sparse: Array
    indicators: sparse.csr_array | None  # (rows, sparse regressors), scaled


_FEWEST_INDICATORS, _RARE = 40, 0.1


def _describe(values: Array) -> tuple[float, float, float, bool]:
    """Return the mean, the standard deviation, the largest deviation, and whether holes exist."""
    low, high = float(values.min()), float(values.max())
    has_holes = not np.isfinite(high - low)
    if has_holes:
        values = values[np.isfinite(values)]
        low, high = float(values.min()), float(values.max())
    if high - low <= 4 * np.spacing(max(abs(low), abs(high))):
        return low, max(abs(low), 1.0), 0.0, has_holes
    mean = float(values.mean(dtype=float))
    deviations = np.subtract(values, mean, dtype=float)
    deviations /= high - low
    sd = (high - low) * np.sqrt(np.einsum("i,i->", deviations, deviations) / len(values))
    return mean, sd, max(high - mean, mean - low), has_holes


def _equalize_tied(layout: Layout, scale: Array) -> None:
    """Give regressors that share a slope the same scale, in place."""
    slopes = np.concatenate([equation.slopes for equation in layout.equations])
    regressors = np.concatenate([equation.regressors for equation in layout.equations])
    while True:
        by_slope = np.zeros(len(layout.names))
        np.maximum.at(by_slope, slopes, scale[regressors])
        if (by_slope[slopes] == scale[regressors]).all():
            return
        np.maximum.at(scale, regressors, by_slope[slopes])


def _exclusive_dummies(
    layout: Layout, arrays: ModelArrays, mean: Array, sd: Array
) -> dict[int, Array]:
    """Return the rows of each of many rare dummies that never overlap, such as a factor's."""
    candidates = np.flatnonzero((mean > 0) & (mean < _RARE) & np.isclose(sd**2, mean * (1 - mean)))
    is_plain = arrays.nesting is None and not any(equation.varies for equation in layout.equations)
    if len(candidates) < _FEWEST_INDICATORS or not is_plain:
        return {}
    found, taken = {}, np.zeros(len(arrays.regressors[0]), dtype=bool)
    for position in candidates[np.argsort(mean[candidates], kind="stable")]:
        values = arrays.regressors[position]
        rows = np.flatnonzero(values != 0)
        rows = rows[~np.isnan(values[rows])]
        if (values[rows] == 1).all() and not taken[rows].any():
            found[position], taken[rows] = rows, True
    return dict(sorted(found.items())) if len(found) >= _FEWEST_INDICATORS else {}


def measure_regressors(layout: Layout, arrays: ModelArrays) -> Scaling:
    """Find the scaling of a model's regressors."""
    used = slice(None) if arrays.rows is None else arrays.rows[arrays.rows >= 0]
    facts = np.array([_describe(values[used]) for values in arrays.regressors]).reshape(-1, 4)
    shift, scale, spread, has_holes = facts.T
    dummies = _exclusive_dummies(layout, arrays, shift, scale)
    _equalize_tied(layout, scale)
    is_sparse, indicators = np.isin(np.arange(len(scale)), list(dummies)), None
    if dummies:
        shift[is_sparse], spread[is_sparse] = 0.0, 1.0
        which = np.repeat(range(len(dummies)), list(map(len, dummies.values())))
        at = (np.concatenate(list(dummies.values())), which)
        shape = (len(arrays.regressors[0]), len(dummies))
        indicators = sparse.csr_array((1 / scale[is_sparse][which], at), shape)
    if arrays.rows is not None:  # an absent wave reads the last row, which may hold anything
        has_holes += [not np.isfinite(values[-1]) for values in arrays.regressors]
    return Scaling(shift, scale, spread / scale, has_holes > 0, is_sparse, indicators)
