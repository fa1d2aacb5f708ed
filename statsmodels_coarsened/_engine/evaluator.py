"""Evaluate the margins of all columns at one `theta`, and merge their output by column."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from .._families.margin import Bounds, Margin, Quantity, ResidualDerivatives, Residuals
from .._types import Array
from .blocks import Block
from .parameter_map import ParameterMap
from .standardizer import Standardizer

Part = TypeVar("Part")


class Evaluator:
    """The model at one `theta`, block by block. Its output is zero in the gaps."""

    def __init__(self, parameters: ParameterMap, standardizer: Standardizer, theta: Array) -> None:
        self._parameters = parameters
        self._index_matrix = standardizer.index_matrix(theta)
        self._own = theta[parameters.own_param]

    def explained(self, block: Block) -> Array:
        """Return the (K, n) location that the regressors give, without offsets and unmasked."""
        indices, n_columns = self._index_matrix @ block.pool, self._parameters.n_columns
        eta = indices[:n_columns]
        for index, values in zip(self._parameters.indices[n_columns:], indices[n_columns:]):
            eta[index.column] = index.predictor.place(values, eta[index.column])
        return eta

    def eta(self, block: Block) -> Array:
        """Return the (K, n) location, unmasked."""
        eta = self.explained(block)
        return eta if block.offset is None else eta + block.offset

    def _each_margin(
        self, block: Block, work: Callable[[Margin, Array, Array, Array], Part]
    ) -> list[Part]:
        """Return `work(margin, eta, own, response)` for each group of columns."""
        eta, groups = self.eta(block), self._parameters.groups
        return [
            work(margin, eta if len(groups) == 1 else eta[columns], self._own[own], response)
            for (margin, columns, own), response in zip(groups, block.responses)
        ]

    def _by_column(self, parts: Sequence[Array]) -> Array:
        """Merge the groups' (k, n) arrays into (K, n)."""
        if len(parts) == 1:
            return parts[0]
        merged = np.empty((self._parameters.n_columns, parts[0].shape[1]))
        for group, part in zip(self._parameters.groups, parts):
            merged[group.columns] = part
        return merged

    def _by_own(self, block: Block, parts: Sequence[Array]) -> Array:
        """Merge the groups' arrays by own parameter into (A, n), and mask it."""
        merged = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return block.mask(merged, self._parameters.own_column)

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
        r_eta, r_own, moments_eta, by_scale = zip(*derivatives)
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
