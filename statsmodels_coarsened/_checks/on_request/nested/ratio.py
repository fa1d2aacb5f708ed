"""The likelihood ratio of two fits, or of one against its null model."""

from functools import lru_cache

import numpy as np
from scipy import linalg, optimize, stats

from ...._dependence.base import Null
from ...._engine.answers.pairing import Pairing
from ...._estimators.base import Fit
from ...._estimators.likelihood.statistics import Ratio
from ...._messages import listing, warn
from ...._postestimation.likelihoods.maximized import Maximized
from ...._postestimation.likelihoods.sketch import Sketch
from ...._types import Array
from ....exceptions import InferenceWarning, NotApplicableError, SpecificationError
from ..hypotheses import way_to_test_independence
from .dependence import embed_dependence, not_nested, require_same_units
from .rows import Sample, same_samples

_ROUNDING = 1e-7  # of a statistic: the two maxima are no more precise


def _check_alike(full: Maximized, restricted: Maximized) -> None:
    """Refuse fits whose heights cannot be compared, whatever their rows."""
    one, other = full.fit, restricted.fit
    if type(one.estimator) is not type(other.estimator):
        raise SpecificationError(
            "The fits maximize different kinds of likelihood. Fit both by the same function, with "
            "the same method=. test_random_effects() compares fixed effects with random ones."
        )
    names, others = ([outcome.name for outcome in fit.spec.outcomes] for fit in (one, other))
    if names != others:
        raise SpecificationError(
            f"This fit is of {listing(names)}, and the restricted one of {listing(others)}. Give "
            "both the same outcomes, in the same order."
        )
    probes = np.array([-2.0, 0.5, 1.0])
    for position, name in enumerate(names):
        laws = (fit.spec.equations_of(position)[0][0].distribution for fit in (one, other))
        first, second = ([law.cdf(probes), law.from_latent(probes)] for law in laws)
        if not np.allclose(first, second):
            not_nested(f"they give '{name}' different error distributions")
    if not (one.estimates.converged and other.estimates.converged):
        raise NotApplicableError(
            "The test needs both fits to converge. See the warnings under the summary."
        )
    if restricted.needs_adjustment and not full.needs_adjustment:
        raise SpecificationError(
            "Only the restricted fit has sampling weights, clusters or a survey design. Give both "
            "the same sample_weights=, cov_type= and cov_kwds=."
        )


def _check_same_terms(full: Sample, restricted: Sample) -> None:
    """Refuse composite likelihoods that do not add up the same terms."""
    systems = [each.fit.problem.system for each in (full, restricted)]
    require_same_units(full, restricted)
    if len({(p.is_thinned and p.uses_time) for p in map(Pairing, systems)}) > 1:
        raise NotApplicableError(
            "The units are so large that each fit chose some of their pairs, and not the same "
            "ones. Test the parameters of the larger fit with wald_test()."
        )


def _embed_theta(full: Maximized, restricted: Maximized, samples: tuple[Sample, Sample]) -> Array:
    """Find the full model's `theta` that imitates the restricted fit; or refuse.

    Return how its reported parameters move with each free direction of the restricted `theta`.
    """
    theta, spec = full.theta, full.fit.spec
    sketch = Sketch.draw(len(theta), len(spec.outcomes), len(samples[0].rows))
    own, other = (sketch.moved_to(s.rows, len(s.fit.problem.data.index)) for s in samples)
    target, d_target = restricted.sketched(restricted.theta, other)
    d_target = d_target @ restricted.free_directions(np.eye(len(restricted.theta)))
    basis = full.free_directions(np.eye(len(theta)))

    @lru_cache(maxsize=1)
    def at(*position: float) -> tuple[Array, Array]:
        values, jacobian = full.sketched(basis @ position, own)
        return values, jacobian @ basis

    found = optimize.least_squares(
        lambda x: at(*x)[0] - target, theta @ basis, lambda x: at(*x)[1], method="lm", max_nfev=50
    )
    tangent = np.linalg.lstsq(found.jac, d_target, rcond=None)[0]
    # The directions too must be the full model's, or an estimate of zero would hide a term.
    misfits = np.column_stack([found.fun, found.jac @ tangent - d_target])
    sizes = np.linalg.norm(np.column_stack([target, d_target]), axis=0)
    if not (np.linalg.norm(misfits, axis=0) <= 1e-5 * np.maximum(sizes, 1.0)).all():
        extra = [name for name in restricted.fit.param_names if name not in full.fit.param_names]
        hint = f", such as {listing(extra, 3)}" if extra else ", or another offset or other values"
        if spec.layout.restriction.count and not extra:
            hint = ", or freer cuts="
        not_nested(f"the restricted one has terms that this one cannot make{hint}")
    to_user = full.reported(np.append(basis @ found.x, full.top[0][len(theta) :]))[1]
    return to_user[: len(theta), : len(theta)] @ basis @ tangent


def _warn_of_error(full: Maximized, restricted: Maximized, statistic: float) -> None:
    """Warn if inexact integrals, or a maximum that is not the highest, may decide the test."""
    errors, remedy = (full.llf_error, restricted.llf_error), "Fit both with more draws= or nodes=."
    error = 2 * sum(errors)
    if full.nodes == restricted.nodes == 1:  # the errors of two Laplace approximations go one way
        error, remedy = (
            2 * abs(errors[0] - errors[1]),
            "Check it against wald_test() or bootstrap().",
        )
    elif 1 in (full.nodes, restricted.nodes) and restricted.fit.spec.random:
        remedy = "Fit both with nodes=1, so that the Laplace approximation errs alike in both."
    if error > max(0.1 * abs(statistic), 0.5):
        warn(
            InferenceWarning,
            f"The likelihood ratio of {statistic:.2f} may be off by {error:.2f}, because the "
            f"likelihoods are approximate. {remedy}",
        )
    elif statistic < -max(error, 1e-3):
        warn(
            InferenceWarning,
            f"The restricted fit has the higher likelihood, by {-statistic / 2:.3g}, so the ratio "
            "counts as zero. The larger may be at a local maximum: give it other start_params=.",
        )


def _test(full: Maximized, statistic: float, tangent: Array, null: Null) -> tuple[float, float]:
    """Return a statistic as it is to be reported, and its p-value."""
    statistic, fit = 0.0 if statistic < _ROUNDING else float(statistic), full.fit
    if not full.needs_adjustment:
        if not null.mixture[1:]:
            full.warn_of_few_groups()
        return statistic, Ratio(statistic, null).pvalue
    if null.mixture[1:] or null.shift:
        raise NotApplicableError(
            "The hypothesis lies on a boundary, where the likelihood ratio has no adjustment for "
            f"sampling weights, clusters or pairwise likelihood. {_way_round_boundary(fit)}"
        )
    if (weights := full.design_effects(tangent)) is None:
        raise NotApplicableError(
            "A tested parameter has no standard error, so the likelihood ratio cannot be adjusted "
            "for the design. Test the others with wald_test()."
        )
    # Satterthwaite's approximation to the weighted sum of chi-squares.
    total, df = weights.sum(), weights.sum() ** 2 / (weights @ weights)
    pvalue = stats.chi2.sf(df * statistic / total, df)
    if fit.variance.df < np.inf:
        pvalue = stats.f.sf(statistic / total, df, fit.variance.df)
    return float(statistic / weights.mean()), float(pvalue)


def _way_round_boundary(fit: Fit) -> str:
    if fit.spec.random is None:
        return "Test the parameters of the larger fit with wald_test()."
    return f"Test slopes with wald_test(). {way_to_test_independence(fit)}"


def null_pvalue(full: Maximized) -> float:
    """Return the p-value of the likelihood ratio against the null model; NaN without slopes."""
    llnull, slopes = full.null
    if not len(slopes) or np.isnan(llnull):
        return np.nan
    tangent = np.delete(np.eye(len(full.fit.estimates.params)), slopes, axis=1)
    tangent = full.free_directions(tangent)
    return _test(full, 2 * (full.llf - llnull), tangent, Null(full.n_free - tangent.shape[1]))[1]


def compare_fits(full: Maximized, restricted: Maximized) -> tuple[float, float, int]:
    """Return the likelihood ratio of two fits, its p-value and its degrees of freedom."""
    _check_alike(full, restricted)
    samples = same_samples(full.fit, restricted.fit)
    sizes = full.n_free, restricted.n_free
    if (df := sizes[0] - sizes[1]) < 0:
        raise SpecificationError(
            f"The restricted fit has {sizes[1]} free parameters, and this one only {sizes[0]}. "
            "Call compare_lr_test() on the larger fit, and pass the smaller."
        )
    if df == 0:
        not_nested(f"both have {sizes[0]} free parameters")
    if not full.fit.estimator.has_likelihood:
        _check_same_terms(*samples)
    tangent, null = _embed_theta(full, restricted, samples), Null(df)
    if any(each.fit.spec.layout.dependence.kinds() for each in (full, restricted)):
        own, null = embed_dependence(*samples)
        tangent = linalg.block_diag(tangent, own)
    # Each fit scales its sampling weights to mean one over its own units.
    factor = samples[0].weights()[0][0] / samples[1].weights()[0][0]
    statistic = 2 * (full.llf - factor * restricted.llf)
    found = _test(full, statistic, tangent, null._replace(df=df))
    _warn_of_error(full, restricted, statistic)
    return *found, df
