"""What a family is handed for some rows, once all the indices of an equation have acted."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._families.base import Family
from .._types import Array
from .base import Predictor


class Inputs:
    """`eta`, (n,), and `own`: (A,), or (A, n) if a predictor makes it differ by row.

    A family knows nothing of a scale equation. Its effect is to multiply the location and the own
    parameters by powers of `stretch`, and `chain` carries derivatives back through that.
    """

    def __init__(
        self, family: Family, own: Array, eta: Array, indices: Iterable[tuple[Predictor, Array]]
    ) -> None:
        rows: list[Any] = [eta, *own, 0.0]
        has_scale = moves_cuts = False
        for predictor, index in indices:
            position = predictor.input(len(own))
            rows[position] = rows[position] + predictor.sign * index
            has_scale |= predictor.is_scale
            moves_cuts |= 0 < position <= len(own)

        self.eta, self.own, self.moves_cuts = rows[0], own, moves_cuts
        self.stretch: Array | None = np.exp(rows[-1]) if has_scale else None
        if has_scale or moves_cuts:
            self.own = np.stack(np.broadcast_arrays(*rows[:-1])[1:])
        if self.stretch is not None:
            self._powers = family.scale_powers(len(own))[:, None]
            self._factors = self.stretch**self._powers
            self.eta, self.own = self.eta * self._factors[0], self.own * self._factors[1:]

    def chain(self, derivatives: Array) -> Array:
        """Turn (..., 1 + A, n) derivatives in `eta` and `own` into those in the inputs.

        With a scale equation they gain a last row, for the log of the scale.
        """
        if self.stretch is None:
            return derivatives
        values = self._powers * np.vstack([self.eta, self.own])
        by_scale = (derivatives * values).sum(axis=-2, keepdims=True)
        return np.concatenate([derivatives * self._factors, by_scale], axis=-2)

    def crossed(self) -> Array:
        """Return the mask of the rows whose cut points are out of order."""
        if not self.moves_cuts:
            return np.zeros(len(self.eta), dtype=bool)
        return np.diff(self.own, axis=0).min(axis=0, initial=0.0) < 0

    def ordered_own(self) -> Array:
        """Return `own` with each row's cut points sorted, so that no probability is negative."""
        return np.sort(self.own, axis=0) if self.moves_cuts else self.own

    def chain_ordered(self, derivatives: Array) -> Array:
        """Do what `chain` does, for derivatives in `eta` and in `ordered_own`."""
        if self.crossed().any():
            ranks = np.argsort(np.argsort(self.own, axis=0), axis=0)
            own = derivatives[..., 1:, :]
            own = np.take_along_axis(own, np.broadcast_to(ranks, own.shape), axis=-2)
            derivatives = np.concatenate([derivatives[..., :1, :], own], axis=-2)
        return self.chain(derivatives)
