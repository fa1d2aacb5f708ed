"""The one engine: K columns, each with a design, a mask, a margin and an index into `theta`.

Each column has *local* parameters, its slopes and its margin's own; several may point at one
entry of `theta`. The S local slopes come first, then the own ones, L in all. `theta` refers to
centred and scaled regressors, and `to_user` converts it.
"""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._description.layout import EVERY_WAVE, Layout
from .._description.model_data import ModelArrays
from .._families.margin import Bounds, Quantity, ResidualDerivatives, Residuals
from .._types import Array
from .blocks import Block, MarginGroup, Shelf, Source, Sums
from .threads import Runner


class System:
    def __init__(self, layout: Layout, sample: ModelArrays) -> None:
        self.layout = layout
        self.columns = layout.columns
        self.n_columns, self.n_params = len(self.columns), len(layout.names)
        self.families = self._group_by_margin()
        with np.errstate(all="ignore"):
            self.source = self._open(sample)
            self._index_local_parameters()
            self._centre()

    def _group_by_margin(self) -> list[MarginGroup]:
        groups: dict[Any, list[int]] = {}
        for column, (equation, _) in enumerate(self.columns):
            groups.setdefault((equation.family.margin, equation.distribution), []).append(column)
        families, start = [], 0
        for (kind, distribution), columns in groups.items():
            margin = kind(distribution, [len(self.columns[column][0].own) for column in columns])
            stop = start + len(margin.owner)
            families.append(MarginGroup(margin, np.array(columns), slice(start, stop)))
            start = stop
        return families

    def _open(self, sample: ModelArrays) -> Source:
        rows = sample.rows
        used = slice(None) if rows is None else rows[rows >= 0]
        facts = np.array([_describe(values[used]) for values in sample.regressors]).reshape(-1, 4)
        shift, scale, spread, has_holes = facts.T
        self._equalize_tied(scale)
        self._largest = spread / scale
        has_gaps = not all(
            f.is_observed(y)[used].all() for f, y in zip(self.layout.families, sample.responses)
        )
        has_gaps = has_gaps or (rows is not None and bool((rows < 0).any()))
        if rows is not None:  # an absent wave reads the last row, which may hold anything
            has_holes += [not np.isfinite(values[-1]) for values in sample.regressors]
        weight = root = sample.sampling
        if sample.frequency is not None:
            sampling = 1.0 if sample.sampling is None else sample.sampling
            weight, root = sample.frequency * sampling, np.sqrt(sample.frequency) * sampling
        return Source(
            self.layout,
            sample,
            self.families,
            shift,
            scale,
            has_holes > 0,
            has_gaps,
            weight,
            root,
            Runner(),
        )

    def _equalize_tied(self, scale: Array) -> None:
        """Regressors that share a slope must share their scale."""
        slopes = np.concatenate([equation.slopes for equation in self.layout.equations])
        regressors = np.concatenate([equation.regressors for equation in self.layout.equations])
        while True:
            by_slope = np.zeros(self.n_params)
            np.maximum.at(by_slope, slopes, scale[regressors])
            if (by_slope[slopes] == scale[regressors]).all():
                return
            np.maximum.at(scale, regressors, by_slope[slopes])

    def _index_local_parameters(self) -> None:
        n_waves = self.source.n_waves
        zero_row = len(self.source.shift) * n_waves
        equations = [equation for equation, _ in self.columns]
        sizes = [len(equation.slopes) for equation in equations]
        self.n_slopes = sum(sizes)
        self.slope_spans = [slice(stop - n, stop) for n, stop in zip(sizes, np.cumsum(sizes))]
        self.slope_column = np.repeat(np.arange(self.n_columns), sizes)
        self.slope_param = np.concatenate([equation.slopes for equation in equations])
        self.pool_row = np.concatenate(
            [
                np.where(
                    (e.slope_waves == EVERY_WAVE) | (e.slope_waves == wave),
                    e.regressors * n_waves + wave,
                    zero_row,
                )
                for e, wave in self.columns
            ]
        )
        self.own_column = np.concatenate([f.columns[f.margin.owner] for f in self.families])
        self.own_param = np.concatenate(
            [equations[column].own for f in self.families for column in f.columns]
        )
        self.local_column = np.concatenate([self.slope_column, self.own_column])
        self.local_param = np.concatenate([self.slope_param, self.own_param])
        self.locals_of = [np.flatnonzero(self.local_column == k) for k in range(self.n_columns)]
        n_local = len(self.local_param)
        # Adds up the local rows that share a parameter.
        self.collapse = sparse.csr_array(
            (np.ones(n_local), (self.local_param, np.arange(n_local))), (self.n_params, n_local)
        )

    def _centre(self) -> None:
        """Centre on the rows each equation uses; keep the covariances of its regressors."""
        source = self.source
        rows = [np.append(self.pool_row[span], -1) for span in self.slope_spans]

        def products(block: Block) -> Sums:
            if block.observed is None:
                return (block.weigh(block.pool) @ block.pool.T,)
            weights = block.weigh(block.observed)
            return tuple((x * w) @ x.T for w, x in zip(weights, (block.pool[r] for r in rows)))

        grams = source.total(products)
        if not source.has_gaps:
            grams = tuple(grams[0][np.ix_(row, row)] for row in rows)
        self.centre = np.zeros(self.n_slopes)
        self.covariances: list[Array] = []
        self.reach = np.ones(self.n_params)  # how far a unit step can move any one index
        self.to_user, self.from_user = np.eye(self.n_params), np.eye(self.n_params)
        first = 0
        for equation in self.layout.equations:
            columns = range(first, first := first + len(equation.waves))
            scale = source.scale[equation.regressors]
            origin = source.shift[equation.regressors] / scale
            # Where a slope does not act its regressor is a true zero, not a shifted one.
            lifts = [origin * (rows[k][:-1] == len(source.shift) * source.n_waves) for k in columns]
            gram = sum(_lower(grams[k], lift) for k, lift in zip(columns, lifts))
            gram = np.asarray(gram) / np.asarray(gram)[-1, -1]
            mean = gram[-1, :-1]
            self.covariances.append(gram[:-1, :-1] - np.outer(mean, mean))
            for k, lift in zip(columns, lifts):
                self.centre[self.slope_spans[k]] = mean + lift
            slopes, location = equation.slopes, equation.family.compensation(len(equation.own))
            self.reach[slopes] = self._largest[equation.regressors] + np.abs(mean)
            self.to_user[slopes, slopes], self.from_user[slopes, slopes] = 1 / scale, scale
            self.to_user[np.ix_(equation.own, slopes)] = -np.outer(location, mean + origin)
            self.from_user[np.ix_(equation.own, slopes)] = np.outer(
                location, (mean + origin) * scale
            )

    def using(self, runner: Runner) -> "System":
        return self._with_source(runner=runner)

    def select(self, units: Array, weight: Array | None, root: Array | None) -> "System":
        """Some of the units, with the same centring and so the same meaning of `theta`."""
        sample = self.source.arrays
        rows = units[None] if sample.rows is None else sample.rows[:, units]
        frequency = None if sample.frequency is None else sample.frequency[units]
        sample = replace(sample, n_units=len(units), rows=rows, frequency=frequency, sampling=None)
        return self._with_source(arrays=sample, weight=weight, root=root, shelf=Shelf())

    def subsample(self, step: int) -> "System":
        """One unit from every run of `step`, the same ones each time."""
        count, weight = self.n_units // step, self.source.weight
        units = step * np.arange(count) + np.random.default_rng(0).integers(step, size=count)
        return self.select(units, None if weight is None else weight[units], None)

    def _with_source(self, **changes: Any) -> "System":
        system = copy.copy(self)
        system.source = replace(self.source, **changes)
        if "arrays" in changes:
            for name in ("joint", "patterns"):
                vars(system).pop(name, None)
        return system

    @property
    def n_units(self) -> int:
        return self.source.arrays.n_units

    @cached_property
    def joint(self) -> tuple[Array, Array]:
        """(K, K) total weight and head count of the units with both columns observed."""
        source, frequency = self.source, self.source.arrays.frequency
        if not source.has_gaps:
            totals = [self.n_units if w is None else w.sum() for w in (source.weight, frequency)]
            weights, counts = (np.full((self.n_columns,) * 2, float(total)) for total in totals)
            return weights, counts

        def count(block: Block) -> Sums:
            seen = block.seen(self.n_columns)
            heads = seen if frequency is None else seen * frequency[block.units]
            return block.weigh(seen) @ seen.T, heads @ seen.T

        weights, counts = source.total(count)
        return weights, counts

    @cached_property
    def patterns(self) -> tuple[Array, Array]:
        """The distinct patterns of gaps, (patterns, K), and each unit's."""
        source = self.source
        packed = np.concatenate(
            [np.packbits(source.observed(source.responses(u)), axis=0).T for u in source.slices()]
        )
        width = packed.shape[1]
        keys = np.ascontiguousarray(packed).view(f"u{width}" if width < 3 else f"V{width}")
        _, first, which = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        return np.unpackbits(packed[first], axis=1, count=self.n_columns).astype(bool), which

    @cached_property
    def start(self) -> Array:
        """Zero slopes, and margins that match the observed distributions."""
        theta, source = np.zeros(self.n_params), self.source
        rows = source.arrays.rows
        for equation in self.layout.equations:
            response, weight = source.arrays.responses[equation.outcome], source.weight
            offset = source.arrays.offsets[equation.outcome]
            used: Any = slice(None)
            if rows is not None or source.has_gaps:
                cells = source.arrays.unit_rows()[list(equation.waves)]
                seen = (cells >= 0) & equation.family.is_observed(response)[cells]
                used = cells[seen]
                weight = None if weight is None else np.broadcast_to(weight, seen.shape)[seen]
            kind = equation.family
            theta[equation.own] = kind.start(
                equation.distribution, len(equation.own), response[..., used], weight
            )
            if offset is not None:
                shift = np.average(offset[used], weights=weight)
                theta[equation.own] -= kind.compensation(len(equation.own)) * shift
        return theta

    @property
    def is_tabular(self) -> Array:
        """(K,) plain probit items, whose cut points are the quantiles of their own shares."""
        offsets = self.source.arrays.offsets
        return np.array(
            [
                e.family.has_linear_bounds(e.distribution)
                and not len(e.slopes)
                and offsets[e.outcome] is None
                for e, _ in self.columns
            ]
        )

    def codes(self, block: Block) -> Array:
        """(K, n) the levels of the ordinal columns; zero elsewhere and in gaps."""
        codes = np.zeros((self.n_columns, block.size), dtype=np.int16)
        for family, response in zip(self.families, block.responses):
            if response.ndim == 2:
                codes[family.columns] = response
        return codes

    def scales(self, theta: Array) -> Array:
        """(K,) the scale of each column's error."""
        scales = np.empty(self.n_columns)
        for margin, columns, own in self.families:
            scales[columns] = margin.scale(theta[self.own_param[own]])
        return scales

    def error_sd(self, theta: Array) -> Array:
        sd = self.scales(theta)
        for margin, columns, _ in self.families:
            sd[columns] *= np.sqrt(margin.distribution.variance)
        return sd

    def constrain(self, theta: Array, previous: Array) -> Array:
        constrained = theta.copy()
        for margin, _, own in self.families:
            params = self.own_param[own]
            constrained[params] = margin.constrain(theta[params], previous[params])
        return constrained

    def index_map(self, theta: Array) -> Array:
        """(K, pool rows): takes a block's pool to its indices x'b."""
        slopes = theta[self.slope_param]
        matrix = np.zeros((self.n_columns, len(self.source.shift) * self.source.n_waves + 2))
        np.add.at(matrix, (self.slope_column, self.pool_row), slopes)
        matrix[:, -1] = -np.bincount(self.slope_column, slopes * self.centre, self.n_columns)
        return matrix

    def design(self, block: Block) -> Array:
        """(S, n) the centred regressor of every local slope; not masked, and not to be changed."""

        def make() -> Array:
            if len(block.pool) < 24:  # a small product beats gathering and subtracting
                return self.from_pool(np.eye(len(block.pool))) @ block.pool
            return self.from_pool(block.pool)

        return block.recall("design", self.centre, make)

    def from_pool(self, products: Array) -> Array:
        """Turn pool @ Z.T into design @ Z.T."""
        return products[self.pool_row] - self.centre[:, None] * products[-1]

    def per_local(self, design: Array, d_eta: Array, d_own: Array) -> Array:
        """(L, n) derivatives of a per-cell quantity in its column's local parameters."""
        rows = np.empty((len(self.local_param), design.shape[1]))
        for span, slope in zip(self.slope_spans, d_eta):
            np.multiply(design[span], slope, out=rows[span])
        rows[self.n_slopes :] = d_own
        return rows

    def collapse_both(self, local: Array) -> Array:
        """From (L, L) to (P, P)."""
        return (self.collapse @ (self.collapse @ local).T).T

    def at(self, theta: Array) -> "Evaluator":
        return Evaluator(self, theta)


class Evaluator:
    """The margins of all columns at one `theta`, block by block, with gaps masked."""

    def __init__(self, system: System, theta: Array) -> None:
        self._system = system
        self._index_map = system.index_map(theta)
        self._own = theta[system.own_param]

    def explained(self, block: Block) -> Array:
        return self._index_map @ block.pool

    def eta(self, block: Block) -> Array:
        eta = self.explained(block)
        return eta if block.offset is None else eta + block.offset

    def _each_family(self, block: Block, method: str, *options: Any) -> list[Any]:
        eta, families = self.eta(block), self._system.families
        return [
            getattr(margin, method)(
                eta if len(families) == 1 else eta[columns], self._own[own], response, *options
            )
            for (margin, columns, own), response in zip(families, block.responses)
        ]

    def _by_column(self, parts: Any) -> Array:
        if len(parts) == 1:
            return parts[0]
        merged = np.empty((self._system.n_columns, parts[0].shape[1]))
        for family, part in zip(self._system.families, parts):
            merged[family.columns] = part
        return merged

    def _by_own(self, block: Block, parts: Any) -> Array:
        merged = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return block.mask(merged, self._system.own_column)

    def _merge(self, block: Block, parts: Any) -> Residuals:
        r, moments = zip(*parts)
        return Residuals(block.mask(self._by_column(r)), self._by_own(block, moments))

    def residuals(self, block: Block) -> Residuals:
        return self._merge(block, [p for p, _ in self._each_family(block, "residuals", False)])

    def residuals_and_derivatives(self, block: Block) -> tuple[Residuals, ResidualDerivatives]:
        values, slopes = zip(*self._each_family(block, "residuals", True))
        r_eta, r_own, moments_eta, by_scale = zip(*slopes)
        moments_scale = None
        if any(part is not None for part in by_scale):
            parts = [0 * own if part is None else part for own, part in zip(r_own, by_scale)]
            moments_scale = self._by_own(block, parts)
        return self._merge(block, values), ResidualDerivatives(
            block.mask(self._by_column(r_eta)),
            self._by_own(block, r_own),
            self._by_own(block, moments_eta),
            moments_scale,
        )

    def precise_residuals(self, block: Block) -> Array:
        return self._by_column(self._each_family(block, "precise_residuals"))

    def bounds(self, block: Block) -> Bounds:
        """A gap is the whole real line."""
        quantities = []
        for parts, gap in zip(zip(*self._each_family(block, "bounds")), (-np.inf, np.inf, 0.0)):
            value, d_eta, d_own = zip(*parts)
            merged = self._by_column(value)
            if block.observed is not None:
                merged = np.where(block.observed > 0, merged, gap)
            quantities.append(
                Quantity(merged, block.mask(self._by_column(d_eta)), self._by_own(block, d_own))
            )
        return Bounds(*quantities)


def _describe(values: Array) -> tuple[float, float, float, bool]:
    """Mean, standard deviation, largest deviation, and whether any value is not finite."""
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


def _lower(gram: Array, amount: Array) -> Array:
    """The Gram matrix of (x - amount, 1) from that of (x, 1)."""
    change = np.eye(len(gram))
    change[:-1, -1] = -amount
    return change @ gram @ change.T
