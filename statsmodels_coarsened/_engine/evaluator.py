"""Evaluate the margins of all columns at one `theta`, and merge their output by column."""

from collections import ChainMap
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from .._families.margin import Bounds, Margin, Quantity, ResidualDerivatives, Residuals
from .._predictors.inputs import Inputs
from .._types import Array
from .blocks import Block
from .parameter_map import ParameterMap
from .standardizer import Standardizer
from .varying import VaryingMargin

Part = TypeVar("Part")


class Evaluator:
    """The model at one `theta`, block by block. Its output is zero in the gaps."""

    def __init__(self, parameters: ParameterMap, standardizer: Standardizer, theta: Array) -> None:
        self._parameters = parameters
        self._index_matrix = standardizer.index_matrix(theta)
        self._own = theta[parameters.own_param]

    def _location(self, indices: Array, block: Block) -> Array:
        """Add up the indices that are locations, in place, and add the offsets."""
        n_columns = self._parameters.n_columns
        eta = indices[:n_columns]
        for index, values in zip(self._parameters.indices[n_columns:], indices[n_columns:]):
            if index.own is None:
                eta[index.column] += values
        return eta if block.offset is None else eta + block.offset

    def eta(self, block: Block) -> Array:
        """Return the (K, n) location, unmasked."""
        return self._location(block.pool.combine(self._index_matrix), block)

    def explained(self, block: Block) -> Array:
        """Return the (K, n) x'b, unmasked. Slopes by cut point count with their mean."""
        parameters, indices = self._parameters, block.pool.combine(self._index_matrix)
        n_columns, explained = parameters.n_columns, indices[: parameters.n_columns]
        for index, values in zip(parameters.indices[n_columns:], indices[n_columns:]):
            n_own = len(parameters.columns[index.column][0].own)
            explained[index.column] += index.predictor.shifts(n_own).mean() * values
        return explained

    def stretch(self, block: Block) -> Array:
        """Return the (K, n) factors that the scale equations put on the errors; one in the gaps."""
        log_scale = np.zeros((self._parameters.n_columns, block.size))
        for index, row in zip(self._parameters.indices, self._index_matrix):
            if index.predictor.is_scale:
                log_scale[index.column] = block.pool.combine(row[None])[0]
        return np.exp(block.mask(log_scale))

    def _inputs(self, column: int, eta: Array, indices: Array, block: Block) -> Inputs:
        parameters = self._parameters
        others = (
            (index.predictor, block.mask(values, column))  # a gap's regressors may be anything
            for index, values in zip(parameters.indices, indices)
            if index.column == column and index.own is not None
        )
        own = self._own[parameters.own_spans[column]]
        return Inputs(parameters.columns[column][0].family, own, eta[column], others)

    def _each_margin(self, block: Block, work: Callable[..., Part]) -> list[Part]:
        """Return `work(margin, eta, own, response)` for each group of columns."""
        indices, groups, parts = block.pool.combine(self._index_matrix), self._parameters.groups, []
        eta = self._location(indices, block)
        for (margin, columns, own), response in zip(groups, block.responses):
            used: Margin | VaryingMargin = margin
            if (first := int(columns[0])) in self._parameters.varying:
                used = VaryingMargin(margin, self._inputs(first, eta, indices, block), first)
            parts.append(
                work(used, eta if len(groups) == 1 else eta[columns], self._own[own], response)
            )
        return parts

    def _by_column(self, parts: Sequence[Array]) -> Array:
        """Merge the groups' (k, n) arrays into (K, n)."""
        if len(parts) == 1:
            return parts[0]
        merged = np.empty((self._parameters.n_columns, parts[0].shape[1]))
        for group, part in zip(self._parameters.groups, parts):
            merged[group.columns] = part
        return merged

    def _by_own(self, block: Block, parts: Sequence[Array]) -> Array:
        """Merge the groups' arrays by own input into (A, n) or (B, n), and mask it."""
        if len(parts) > 1:
            sizes = [len(group.margin.owner) for group in self._parameters.groups]
            own, scales = zip(*((part[:size], part[size:]) for part, size in zip(parts, sizes)))
            parts = [np.concatenate(own + scales)]
        return block.mask(parts[0], self._parameters.input_column[: len(parts[0])])

    def _merge(self, block: Block, parts: Iterable[Residuals]) -> Residuals:
        r, moments = zip(*parts)
        return Residuals(block.mask(self._by_column(r)), self._by_own(block, moments))

    def residuals(self, block: Block) -> Residuals:
        """Return the generalized residuals and the conditions of the own parameters."""
        parts = self._each_margin(
            block, lambda margin, *at: margin.residuals(*at, derivatives=False)
        )
        return self._merge(block, (values for values, _ in parts))

    def residuals_and_derivatives(self, block: Block) -> tuple[Residuals, ResidualDerivatives]:
        """Return `residuals`, and their derivatives in `eta` and in the own parameters."""
        values, derivatives = zip(
            *self._each_margin(block, lambda margin, *at: margin.residuals(*at, derivatives=True))
        )
        r_eta, r_own, moments_eta, by_scale, varying = zip(*derivatives)
        moments_scale = None
        if any(part is not None for part in by_scale):
            parts = [0 * own if part is None else part for own, part in zip(moments_eta, by_scale)]
            moments_scale = self._by_own(block, parts)
        return self._merge(block, values), ResidualDerivatives(
            block.mask(self._by_column(r_eta)),
            self._by_own(block, r_own),
            self._by_own(block, moments_eta),
            moments_scale,
            ChainMap(*varying),
        )

    def precise_residuals(self, block: Block) -> Array:
        """Return (K, n) residuals that are fit to report, unmasked."""
        parts = self._each_margin(block, lambda margin, *at: margin.precise_residuals(*at))
        return self._by_column(parts)

    def bounds(self, block: Block) -> Bounds:
        """Return where the errors' normal scores lie. A gap is the whole real line."""
        by_group, quantities = self._each_margin(block, lambda margin, *at: margin.bounds(*at)), []
        for parts, gap in zip(zip(*by_group), (-np.inf, np.inf, 0.0)):
            value, d_eta, d_own = zip(*parts)
            merged = self._by_column(value)
            if block.observed is not None:
                merged = np.where(block.observed > 0, merged, gap)
            quantities.append(
                Quantity(merged, block.mask(self._by_column(d_eta)), self._by_own(block, d_own))
            )
        return Bounds(*quantities)
