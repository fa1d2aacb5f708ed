"""The latent outcomes of a recursive system, given only its exogenous regressors.

An outcome that is a regressor is related to the errors. So each unit is expanded into *leaves*:
the nodes of a quadrature over the errors of such outcomes, in their causal order, with the
regressors that they imply. Given a leaf, the errors that remain are normal.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._data.variables import Variable, to_variable
from ..._description.recursion import causal_order
from ..._description.rows import regressor_matrix
from ..._estimators.base import Fit
from ..._messages import Notes
from ..._predictors.inputs import Inputs
from ..._special.chunks import chunks
from ..._special.normal import normal_pdf
from ..._special.pairs import all_pairs
from ..._types import Array
from ..._variance.intervals import standard_errors
from ...exceptions import CoarsenedError, NotApplicableError

_LEAVES, _MOST_LEAVES = 150, 20_000  # of one unit: as a rule, and at most
_MOST_NODES = 12  # for each level or range of one outcome
_AT_ONCE = 2**17  # leaves of all units
_FEWEST_UNITS = 500  # that a gradient is averaged over
_UNKNOWN = "R-squared and polychoric are NaN where they need a reduced form that cannot be had"


class _Leaves(NamedTuple):
    """The m leaves of some units."""

    unit: Array
    weight: Array
    draws: Array  # (sources so far, m) independent standard normal parts of their errors
    answers: dict[int, Variable]  # by column


def _nodes_between(edges: Array, nodes: int) -> tuple[Array, Array]:
    """Return (ranges, nodes, m) points and weights for a standard normal, cut at some edges.

    In each range they have exactly its probability, mean and variance.
    """
    ends = np.pad(edges.clip(-7, 7), [(1, 1), (0, 0)], constant_values=(-9, 9))[:, None]
    (low, high), density = (ends[:-1], ends[1:]), normal_pdf(ends)
    mass = np.diff(special.ndtr(ends), axis=0)
    x, weights = (part[:, None] for part in special.roots_hermitenorm(nodes))
    weights, is_real = weights / weights.sum(), mass > 1e-9
    points = special.ndtri(special.ndtr(low) + special.ndtr(x) * mass).clip(low, high)
    mean = -np.diff(density, axis=0) / mass
    variance = 1 - np.diff(ends * density, axis=0) / mass - mean**2
    points -= (weights * points).sum(1, keepdims=True)
    widening = np.nan_to_num(
        np.sqrt(variance / (weights * points**2).sum(1, keepdims=True)), posinf=0
    )
    return np.where(is_real, mean + widening * points, low), weights * mass


class _Columns:
    """One column or a pair, with those that they descend from, on the units that have them."""

    def __init__(self, fit: Fit, targets: Sequence[int]) -> None:
        if fit.problem.kept_data is None:
            raise NotApplicableError("an older release saved the fit without data. Fit it again")
        self._fit, self._rows, self._targets = fit, fit.problem.rows(), list(targets)
        spec, arrays = fit.spec, fit.problem.data.arrays
        cells = [(equation.outcome, wave) for equation, wave in spec.layout.columns]
        self._parents = [
            [cells.index((p, wave)) for p in spec.outcomes[outcome].parents if (p, wave) in cells]
            for outcome, wave in cells
        ]
        order, above = causal_order(self._parents), set[int]()
        for column in reversed(order):
            above.update(self._parents[column] * (column in above or column in targets))
        self.sources = [column for column in order if column in above]
        self._order = self.sources + [column for column in targets if column not in above]
        self._row_of = arrays.unit_rows()[[wave for _, wave in cells]]

        known = (self._row_of[self._order] >= 0).all(axis=0)
        for column in self._order:
            equation, at = spec.layout.columns[column][0], self._row_of[column]
            if column in targets:
                known &= equation.family.is_observed(arrays.responses[equation.outcome])[at]
            x = regressor_matrix(equation, self._rows.design(equation.outcome), self._rows.wave, at)
            known &= np.isfinite(x.sum(axis=0) + self._rows.offset(equation.outcome, at))
        self.units = np.flatnonzero(known)
        self.weight = np.multiply(*arrays.weights_of(self.units))

        ranges = math.prod(self._n_ranges(column) for column in self.sources)
        self._nodes = int(np.clip((_LEAVES / ranges) ** (1 / max(len(above), 1)), 2, _MOST_NODES))
        self._size = ranges * self._nodes ** len(above)
        if self._size > _MOST_LEAVES:
            raise NotApplicableError("too many outcomes are regressors")

    def _n_ranges(self, column: int) -> int:
        equation = self._fit.spec.layout.columns[column][0]
        if equation.family.has_levels:
            return len(equation.own) + 1
        return 3 if equation.family.limit_roles else 1

    def _regressors(self, column: int, leaves: _Leaves) -> Array:
        """Return a column's (p, m) regressors, with the answers that its parents have there."""
        spec, rows, at = self._fit.spec, self._rows, self._row_of[column, leaves.unit]
        equation = spec.layout.columns[column][0]
        design, columns, values = spec.outcomes[equation.outcome].design, {}, {}
        for parent in self._parents[column]:
            outcome = spec.outcomes[spec.layout.columns[parent][0].outcome]
            if (source := outcome.arguments.get("value")) is None:
                raise NotApplicableError(f"the brackets of '{outcome.name}' are regressors")
            if source.is_column:
                columns[source.columns[0]] = leaves.answers[parent]
                continue
            for i, factor in enumerate(design.factors):
                if factor.expression.code == source.code:
                    answer = leaves.answers[parent]
                    values[i] = (
                        answer.floats() if factor.levels is None else factor.codes_of(answer)
                    )
                elif set(source.columns) <= set(factor.expression.columns):
                    raise NotApplicableError(
                        f"'{source.code}' does not give '{factor.expression.code}'"
                    )
        moved = {
            i for i, f in enumerate(design.factors) if columns.keys() & set(f.expression.columns)
        }
        moved |= set(values)
        built = [stored[at] for stored in rows.design(equation.outcome)]
        for j, term in enumerate(design.columns):
            if moved & set(term.factors):
                for i in set(term.factors) - set(values):
                    names = design.factors[i].expression.columns
                    variables = {name: rows.variables[name].take(at) for name in names} | columns
                    values[i] = design.factors[i].evaluate(variables, len(at))
                built[j] = term.build(values)
        return regressor_matrix(equation, built, rows.wave[at], slice(None))

    def _inputs(self, column: int, leaves: _Leaves, params: Array) -> tuple[Inputs, Array]:
        """Return what a column's family is handed, and its regressors."""
        equation, x = self._fit.spec.layout.columns[column][0], self._regressors(column, leaves)
        offset = self._rows.offset(equation.outcome, self._row_of[column, leaves.unit])
        return equation.inputs(params, x, offset), x

    def _grown(self, leaves: _Leaves, params: Array, root: Array) -> _Leaves:
        """Split the leaves by the next source's error. `root` is its row of the Cholesky factor."""
        spec, depth = self._fit.spec, len(leaves.draws)
        equation = spec.layout.columns[column := self.sources[depth]][0]
        family, law, outcome = (
            equation.family,
            equation.distribution,
            spec.outcomes[equation.outcome],
        )
        inputs = self._inputs(column, leaves, params)[0]
        own, mean = inputs.ordered_own(), root[:depth] @ leaves.draws
        intercept, scale = family.intercept_and_scale(own)
        limits = self._rows.limits(equation.outcome, self._row_of[column, leaves.unit])
        edges = np.zeros((0, 1)) if limits is None else law.to_latent(limits)
        edges = own.reshape(len(own), -1) if family.has_levels else edges
        scores = special.ndtri(law.cdf((edges - inputs.eta - intercept) / scale))
        points, weights = _nodes_between((scores - mean) / root[depth], self._nodes)
        if family.has_levels:
            seen = np.broadcast_to(spec.level_positions(equation)[:, None, None], points.shape)
        else:
            error = law.from_normal_score(mean + root[depth] * points)
            latent = law.from_latent(inputs.eta + intercept + scale * error)
            seen = family.coarsen(latent, own, np.zeros(0), limits)
        answer = to_variable(family.label(seen.ravel(), outcome.levels), outcome.name)
        old = np.tile(np.arange(len(mean)), len(points) * self._nodes)
        answers = {key: variable.take(old) for key, variable in leaves.answers.items()}
        return _Leaves(
            leaves.unit[old],
            (leaves.weight * weights).ravel(),
            np.vstack([leaves.draws[:, old], points.ravel()]),
            answers | {column: answer.as_numbers() or answer},
        )

    def _correlations(self, params: Array) -> Array:
        layout = self._fit.spec.layout
        return layout.dependence.matrix(params[len(layout.names) :])[np.ix_(*[self._order] * 2)]

    def _moments(self, params: Array, units: Array) -> Array:
        """Return, by unit, the means of u, v, u^2, v^2 and u v for the first and the last target.

        The square of the mean of u comes last.
        """
        depth, corr = len(self.sources), self._correlations(params)
        root = np.linalg.cholesky(corr + 1e-10 * np.eye(len(corr)))
        leaves = _Leaves(units, np.ones(len(units)), np.zeros((0, len(units))), {})
        for row in root[:depth]:
            leaves = self._grown(leaves, params, row)
        parts = []
        for column in self._targets:
            equation, row = (
                self._fit.spec.layout.columns[column][0],
                root[self._order.index(column)],
            )
            inputs, x = self._inputs(column, leaves, params)
            sd = equation.error_sd(params) * (1 if inputs.stretch is None else inputs.stretch)
            # Without its mean in the data, which would take digits from the variances.
            centred = x - self._centre(column)[:, None]
            index = params[equation.slopes] * equation.shifts.mean(axis=1) @ centred
            parts.append((index + sd * (row[:depth] @ leaves.draws), sd, row[depth:]))
        (u, sd_u, rest_u), (v, sd_v, rest_v) = parts[0], parts[-1]
        squares = u**2 + sd_u**2 * (rest_u @ rest_u), v**2 + sd_v**2 * (rest_v @ rest_v)
        terms = np.array([u, v, *squares, u * v + sd_u * sd_v * (rest_u @ rest_v)]) * leaves.weight
        means = terms.reshape(len(terms), -1, len(units)).sum(axis=1)
        return np.vstack([means, means[0] ** 2])

    def _centre(self, column: int) -> Array:
        equation = self._fit.spec.layout.columns[column][0]
        return self._fit.problem.system.source.scaling.shift[equation.regressors]

    def moments(self, params: Array, step: int = 1) -> Array:
        """Return the (6, units) `_moments` of every `step`-th unit."""
        units = self.units[::step]
        parts = chunks(len(units), _AT_ONCE // self._size + 1)
        with np.errstate(all="ignore"):
            return np.hstack([np.zeros((6, 0)), *(self._moments(params, units[p]) for p in parts)])

    def gradient(self, statistic: Callable[[Array], float]) -> Array:
        """Return the derivatives of a function of the mean moments, by forward differences."""
        params, layout = self._fit.estimates.params, self._fit.spec.layout
        step = max(len(self.units) // max(_AT_ONCE // self._size, _FEWEST_UNITS), 1)

        def value(at: Array) -> float:
            return statistic(np.average(self.moments(at, step), 1, self.weight[::step]))

        used = np.concatenate([layout.columns[column][0].params for column in self._order])
        moves = np.diag(1e-5 * np.nan_to_num(standard_errors(np.diag(self._fit.estimates.cov))))
        gradient, here, corr = np.zeros(len(params)), value(params), self._correlations(params)
        for j, move in enumerate(moves):
            if move[j] and (j in used or (self._correlations(params + move) != corr).any()):
                gradient[j] = (value(params + move) - here) / move[j]
        return gradient


def _correlation(means: Array) -> float:
    u, v, uu, vv, uv, _ = means
    return float((uv - u * v) / np.sqrt((uu - u**2) * (vv - v**2)))


def _share(fit: Fit, columns: Sequence[int]) -> float:
    """Return the share of an equation's latent variance that the exogenous regressors explain."""
    parts = [_Columns(fit, [column]) for column in columns]
    sums = np.sum([part.moments(fit.estimates.params) @ part.weight for part in parts], axis=0)
    with np.errstate(all="ignore"):
        mean, _, square, _, _, explained = sums / sum(part.weight.sum() for part in parts)
    return float((explained - mean**2) / (square - mean**2))


def _value(fit: Fit, pair: Sequence[int]) -> float:
    part = _Columns(fit, pair)
    if len(part.units) == 0:
        return np.nan
    return _correlation(np.average(part.moments(fit.estimates.params), 1, part.weight))


def _variance(fit: Fit, pair: Sequence[int]) -> float:
    """Add what the estimates and the sampled regressors contribute, which are independent."""
    part, source = _Columns(fit, pair), fit.solution.system.source
    if len(part.units) == 0:
        return np.nan
    moments = part.moments(fit.estimates.params)
    u, v, uu, vv, _, _ = means = np.average(moments, 1, part.weight)
    rho, var_u, var_v = _correlation(means), uu - u**2, vv - v**2
    norm = np.sqrt(var_u * var_v)
    by_mean = [rho * u / var_u - v / norm, rho * v / var_v - u / norm]
    by_mean += [-rho / (2 * var_u), -rho / (2 * var_v), 1 / norm, 0.0]
    influence = np.zeros((1, source.arrays.n_units))
    influence[0, part.units] = by_mean @ (moments - means[:, None]) / part.weight.sum()
    through_x = fit.variance.meat(source, lambda block: (influence[:, block.units], ()), True)[0]
    gradient = part.gradient(_correlation)
    return float(gradient @ np.nan_to_num(fit.estimates.cov) @ gradient + through_x[0])


def _corrected(
    fit: Fit,
    plain: Array,
    groups: Iterable[Sequence[int]],
    compute: Callable[[Fit, Sequence[int]], float],
    notes: Notes,
) -> Array:
    """Replace the values of those groups of columns in which an outcome has parents."""
    values, spec = plain.copy(), fit.spec
    for i, columns in enumerate(groups):
        if any(spec.outcomes[spec.layout.columns[k][0].outcome].parents for k in columns):
            try:
                values[i] = compute(fit, columns)
            except CoarsenedError as error:  # also that of a factor that takes no other values
                values[i], remark = np.nan, f"{_UNKNOWN}: {str(error).rstrip('.')}."
                if remark not in [note.text for note in notes]:
                    notes.inform(remark)
    return values


def reduced_shares(fit: Fit, plain: Array, notes: Notes) -> Array:
    """Correct the R-squared of each equation."""
    owner = fit.spec.layout.column_equation
    groups = (np.flatnonzero(owner == i).tolist() for i in range(len(plain)))
    return _corrected(fit, plain, groups, _share, notes)


def reduced_correlations(fit: Fit, plain: Array, notes: Notes) -> Array:
    """Correct the correlation of each pair of latent outcomes."""
    pairs = all_pairs(len(fit.spec.layout.columns)).T.tolist()
    return _corrected(fit, plain, pairs, _value, notes)


def reduced_variances(fit: Fit, plain: Array, notes: Notes) -> Array:
    """Correct the variances of those correlations. One that has none keeps its NaN."""
    pairs = all_pairs(len(fit.spec.layout.columns)).T.tolist()
    return _corrected(fit, plain, pairs, _variance, notes) + 0 * plain
