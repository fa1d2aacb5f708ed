"""Predictions averaged over the random effects, or with those at zero."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from ..._description.layout import Equation
from ..._description.specification import Specification
from ..._engine.blocks import Sums, add_up
from ..._estimators.base import Fit
from ..._families.base import Expectation
from ..._messages import check_choice
from ..._types import Array

_RANGE, _WIDEST_STEP = 8.5, 0.75  # of the trapezoid rule, in standard deviations of the effects


def for_prediction(fit: Fit, random: str) -> Fit:
    """Return the fit to predict from. A variance without a standard error counts as known."""
    check_choice("random", random, ("average", "zero"))
    if fit.spec.random is None:
        return fit
    params, cov, n_head = (
        fit.estimates.params.copy(),
        fit.estimates.cov.copy(),
        len(fit.spec.layout.names),
    )
    fixed = np.arange(len(params)) >= n_head
    if random == "zero":
        params[fixed] = 0.0
    else:
        fixed &= np.isnan(np.diag(cov))
    cov[fixed], cov[:, fixed] = 0.0, 0.0
    return replace(fit, estimates=replace(fit.estimates, params=params, cov=cov))


def own_positions(spec: Specification, equation: Equation, expected: Expectation) -> Array:
    """Return the parameter that each row of an expectation's `d_own` refers to."""
    extra = np.arange(len(expected.d_own) - len(equation.own)) // len(expected.value)
    return np.append(equation.own, len(spec.layout.names) + extra)


def expect_overall(
    spec: Specification,
    equation: Equation,
    params: Array,
    eta: Array,
    slope_variable: Array,
    limits: Array | None,
    cumulative: bool = False,
) -> Expectation:
    """Return the family's expectation, averaged over any random effects.

    Each of their parameters then adds a row to `d_own` for each predicted quantity.
    """
    expect = partial(equation.family.expect, equation.distribution, params[equation.own])
    if spec.random is None:
        return expect(eta, limits, cumulative)
    variance, d_variance = spec.random.variance(params[len(spec.layout.names) :], slope_variable)
    sd = np.sqrt(variance)
    # The rule is good to 1e-9 once its step is short beside the error's own scale.
    ratio = min(np.nanmax(sd, initial=0.0) / equation.error_scale(params), 100.0)
    count = int(_RANGE * np.hypot(1, ratio) / _WIDEST_STEP) * (ratio > 0)
    nodes = np.arange(-count, count + 1) * _RANGE / max(count, 1)
    sums: Sums = ()
    for node, weight in zip(nodes, special.softmax(-(nodes**2) / 2)):
        at = expect(eta + node * sd, limits, cumulative)
        part = weight * at.value, weight * at.d_eta, weight * at.d_own, weight * node * at.d_eta
        sums = add_up([sums, part] if sums else [part])
    value, d_eta, d_own, d_sd = sums
    by_variance = np.divide(d_sd, 2 * sd, out=np.zeros_like(d_sd), where=sd > 0)
    extra = (d_variance[:, None] * by_variance).reshape(-1, len(eta))
    mix = np.hstack([at.mix, np.tile(np.eye(len(value)), len(d_variance))])
    return Expectation(value, d_eta, np.vstack([d_own, extra]), mix)
