"""The correlations of crossed groups, each from the pairs of rows that share that group alone.

The rows are sorted by one way at a time, which makes that way a panel in long form.
"""

import math
from collections import deque
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._dependence.crossed import OneWay
from ..._dependence.nesting import Nesting
from ..._engine.answers.pairing import Pairing
from ..._engine.blocks import Block, BlockCache, Sums
from ..._engine.system import System
from ..._messages import Notes, listing
from ..._special.matrices import blanked
from ..._special.maximizer import inverse_information
from ..._types import Array
from ...exceptions import CorrelationWarning
from .solution import MomentSolution
from .structured import estimate_structure, note_step


class _Way(NamedTuple):
    """One way's correlation. A row moves it by its `direct` part, and through `theta`."""

    rho: float
    direct: Array  # (units,), before weights
    by_theta: Array  # (P,)
    notes: Notes


def _sorted_by(system: System, way: int) -> tuple[System, Array]:
    """Return the system in long form, with one way's groups as its units; and the rows' order."""
    source = system.source
    assert source.arrays.crossing is not None
    own, other = source.arrays.crossing[way], source.arrays.crossing[1 - way]
    # In random order within a group, for a method that pairs only neighbours.
    ranks = np.random.default_rng(0).permutation(int(other.max()) + 1)
    cells = own.astype(np.int64) * len(ranks) + ranks[other]
    order = np.argsort(cells, kind="stable")
    cells = cells[order]
    nesting = Nesting(own[order], cell=cells if (cells[1:] == cells[:-1]).any() else None)
    arrays = replace(replace(source.arrays, crossing=None).select(order), nesting=nesting)
    weight = None if source.weight is None else source.weight[order]
    source = replace(source, arrays=arrays, weight=weight, meat_weight=None, cache=BlockCache())
    return replace(system, source=source).under(OneWay.of(system.n_columns)), order


def _projected(system: System, block: Block, scores: Array) -> Array:
    """Turn the (n,) shares of a sum over pairs into scores that may be added up by either way.

    A group of this way holds both rows of its pairs, so its influence is the sum of their shares.
    A group of the other way holds one, so its influence is twice that sum.
    """
    weight = block.weigh(np.ones(block.size))
    (totals, weights), starts = system.source.by_group(block, np.stack([scores * weight, weight]))
    return 2 * scores - (totals / weights).repeat(np.diff(np.asarray(starts), append=block.size))


def _absorbed(system: System, theta: Array, cov: Array) -> float:
    """Return how much of a correlation within groups the estimates of `theta` have taken up.

    They centre the residuals, so two rows of a group look less alike than they are, by the variance
    of the group's mean fitted index. That matters beside the error of a small correlation.
    """
    parameters, evaluator = system.parameters, system.at(theta)
    column, local = parameters.local_column, parameters.local_param
    cov = cov[local][:, local] * (column[:, None] == column)
    sd = parameters.error_sd(theta)

    def work(block: Block) -> Sums:
        slopes = evaluator.residuals_and_derivatives(block)[1]
        rows = parameters.per_local(system.standardizer.design(block), slopes.r_eta, slopes.r_own)
        by_theta, by_index, size = (
            system.source.by_group(block, block.weigh(values))[0]
            for values in (rows, slopes.r_eta * sd[:, None], np.ones(block.size))
        )
        return (cov @ by_theta * by_theta / size).sum(), (by_index**2 / size).sum()

    variance, unit = system.source.total(work)
    return float(variance / unit)


class CrossedSolution(MomentSolution):
    """A root `theta`, with free correlations of a row's outcomes and one for each way."""

    def _estimate(self, way: int) -> _Way:
        (system, order), notes = _sorted_by(self.system, way), Notes()
        pairing, dependence = Pairing(system), system.layout.dependence
        step = estimate_structure(system, self.theta, pairing, self._corr_method)
        name = self.system.layout.dependence.names([])[way]
        note_step(step, pairing, self._corr_method, dependence, [name], notes)
        with system.runner.working("Errors of the correlations"):
            own, by_theta = step.derivatives()
            gain = inverse_information(own, ~dependence.at_edge(step.params))[0, 0]
            direct = np.empty(system.n_units, np.float32)  # it is held for every row

            def work(block: Block) -> None:
                direct[order[block.units]] = gain * _projected(system, block, step.scores(block)[0])

            deque(system.source.map(work, step.block_size), 0)
            rho, cov = float(step.params[0]), self.bread @ (self.bread @ self.meat).T
            rho += (1 - rho) * np.nan_to_num(_absorbed(system, self.theta, cov))
        return _Way(rho, direct, gain * by_theta[0], notes)

    @cached_property
    def _ways(self) -> list[_Way]:
        return [self._estimate(0), self._estimate(1)]

    def structure(self, notes: Notes) -> Array:
        """Return the parameters of the structure, and note anything unusual in them."""
        rho = np.array([way.rho for way in self._ways])
        for note in (note for way in self._ways for note in way.notes):
            notes.extend([note] * (note not in notes))
        if np.maximum(rho, 0).sum() >= 1:
            notes.warn(
                CorrelationWarning,
                f"{listing(self.system.layout.dependence.names([])[:2])} add up to one or more, "
                "which leaves a row no error of its own. Do not report them; the slopes do not "
                "depend on them.",
            )
        return np.append(rho, self.correlations(notes) if self.system.n_columns > 1 else [])

    @cached_property
    def structure_cov(self) -> Array:
        """The covariance of the structure's parameters; NaN for one at the end of its range."""
        pairs, n_head = np.arange(math.comb(self.system.n_columns, 2)), len(self.theta)
        moves, size = self._moves(pairs)
        by_theta = np.array([way.by_theta for way in self._ways])

        def scores(block: Block) -> tuple[Array, Sums]:
            found, direct = moves(block), [way.direct[block.units] for way in self._ways]
            own = np.nan_to_num(direct + by_theta @ found[:n_head])
            return np.vstack([own, found[n_head:]]), ()

        with self.system.runner.working("Errors of the correlations"):
            cov = self._variance.meat(self.system.source, scores, False, size)[0]
        is_lost = self._rho_influence()[2] if len(pairs) else np.zeros(0, bool)
        return blanked(cov, np.append(np.isnan(by_theta[:, 0]), is_lost))
