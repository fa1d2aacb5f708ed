"""Data and comparisons that several test files share."""

import json
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import statsmodels_coarsened as smc

SHARED = Path(__file__).resolve().parents[2] / "shared"
REFERENCE = Path(__file__).parent / "reference"

# Fits stop at steps of 1e-8, so two routes to one root agree to about this.
SAME_ROOT = 1e-7


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"needs ../shared/{name}")
    return SHARED / name


def shared_csv(name):
    return pd.read_csv(shared(f"data/{name}.csv"))


def r_reference():
    return json.loads((REFERENCE / "r_results.json").read_text())


def anes():
    """statsmodels' anes96, with a made-up survey design and coarsened copies of two columns."""
    data = sm.datasets.anes96.load_pandas().data
    row = np.arange(len(data))
    edges = np.array([-np.inf, 8.5, 14.5, 19.5, 22.5, np.inf])
    bracket = np.searchsorted(edges, data["income"])
    return data.assign(
        weight=1 + row % 7 / 2,
        count=row % 4,
        cluster=row // 12,
        older=(data["age"] > 45) * 1,
        region=np.array(["north", "south", "west"])[row * 7 % 11 % 3],
        low=edges[bracket - 1],
        high=edges[bracket],
    )


@contextmanager
def quietly():
    """For warnings that another test asserts."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.CoarsenedWarning)
        yield


def close(actual, desired, atol=0.0, rtol=0.0):
    actual, desired = np.asarray(actual, dtype=float), np.asarray(desired, dtype=float)
    np.testing.assert_allclose(actual, desired, rtol=rtol, atol=atol, equal_nan=False)


def assert_same_fit(one, other, tol=SAME_ROOT):
    for name in ("params", "bse", "error_corr", "error_corr_se", "between_cov", "rsquared_mz"):
        close(getattr(one, name), getattr(other, name), tol, tol)
    close(one.polychoric, other.polychoric, tol)
    close(one.polychoric_se, other.polychoric_se, tol)


def upper(matrix):
    matrix = np.asarray(matrix)
    return matrix[np.triu_indices(len(matrix), 1)]


def differences(function, at, step=1e-5):
    """Central differences, one parameter per entry of the last axis."""
    at = np.asarray(at, dtype=float)
    steps = np.diag(step * np.ones(len(at)))
    slopes = [
        (np.asarray(function(at + h)) - np.asarray(function(at - h))) / (2 * h.sum()) for h in steps
    ]
    return np.stack(slopes, axis=-1)
