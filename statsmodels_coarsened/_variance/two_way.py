"""Units that may depend on each other if they share either of two clusters, as subject or item."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import ClassVar

import numpy as np

from .._description.model_data import ModelArrays
from .._engine.blocks import Sums, add_up
from .._engine.source import BlockSource
from .._messages import Notes
from .._special.chunks import run_starts
from .._types import Array
from ..exceptions import InferenceWarning, NotApplicableError
from .base import EstimatingEquations, Scores, VarianceDesign, square
from .clustered import cluster_sums
from .intervals import hotelling_pvalue
from .jackknife import leave_out, step_units

# The least share of the sum of the one-way meats that a direction keeps. It has one half if the
# units are independent, and more if they share effects. Zero would leave tests far too bold, and
# one half too timid; this was set by simulating crossed designs.
_FLOOR = 0.4
_ROUNDING = 1e-10  # of an eigenvalue, in a matrix with ones on its diagonal


def _by_label(values: Array, labels: Array) -> tuple[Array, Array]:
    """Add up the columns of (m, n) values that share a label. Return the labels and their sums."""
    order = np.argsort(labels, kind="stable")
    starts = run_starts(labels[order])
    return labels[order[starts]], np.add.reduceat(values[:, order], starts, axis=1)


def _floored(ways: Array, cells: Array, always: bool) -> tuple[Array, float]:
    """Return `ways - cells`, raised to `_FLOOR * ways` in the directions in which it lies below.

    That is done in the basis in which both are diagonal, so a linear change of the parameters
    changes nothing. Unless `always`, only an indefinite matrix is raised. Also return the least
    share of `ways` that a direction had before.
    """
    total, added = ways + cells, np.zeros_like(ways)
    at = np.flatnonzero(np.isfinite(np.diag(total)) & (np.diag(total) > 0))
    known, sd = np.ix_(at, at), np.sqrt(np.diag(total)[at])[:, None]
    values, vectors = np.linalg.eigh(total[known] / sd / sd.T)
    vectors, roots = vectors[:, values > _ROUNDING], np.sqrt(values[values > _ROUNDING])
    whitener = vectors / roots / sd
    of_ways, turn = np.linalg.eigh(whitener.T @ ways[known] @ whitener)
    kept = 2 * of_ways - 1  # in this basis the two matrices add up to the identity
    least = float((kept / of_ways.clip(_ROUNDING)).min(initial=1.0))
    if always or least < 0:
        basis = (vectors * roots * sd) @ turn
        added[known] = (basis * np.maximum(_FLOOR * of_ways - kept, 0)) @ basis.T
    return ways - cells + added, least


def _for_leverage(equations: EstimatingEquations, clusters: Array, count: int) -> Array:
    """Return what one way's covariance gains if its clusters are left out one at a time.

    The fit absorbs part of each cluster's effect, the more so for a regressor that is constant
    within them. The steps that leave them out give that part back.
    """
    bread = equations.bread[:]
    units, gain = step_units(bread, equations), np.zeros_like(bread)
    for parts in equations.contributions(clusters):
        gain += square(leave_out(bread, parts, units).T, False) * (count - 1) / count
        gain -= square(bread @ parts.scores.T, False) * count / (count - 1)
    return gain


@dataclass(frozen=True)
class TwoWay(VarianceDesign):
    """Two columns of ``groups``: the meat B1 + B2 - B12, but at least 0.4 (B1 + B2).

    B1 and B2 are those of `Clustered` for each way, and B12 for the cells, which are the pairs of
    clusters that hold a unit. Tests use t on one less than the smaller number of clusters.
    """

    cov_type: ClassVar[str] = "cluster"

    counts: tuple[int, int]
    clusters: Array | None  # (2, units) numbered from zero; None once the data are removed
    always_floors: bool  # or only what is indefinite
    leveraged: tuple[bool, bool]  # by way, whether the estimates' covariance allows for leverage
    fewest: int  # clusters of one way in which an outcome has answers

    def _squares(
        self, source: BlockSource, scores: Scores, diagonal: bool, size: int | None
    ) -> tuple[Array, Array, Sums]:
        """Return B1 + B2, B12 and the other totals, from one pass over the cells in order.

        The way with more clusters leads, so that only the sums of the other must all be held.
        """
        assert self.clusters is not None
        few, many = sorted(self.counts)
        inner, outer = self.clusters[np.argsort(self.counts, kind="stable")].astype(np.int64)
        totals: list[Sums] = []
        by_inner, waiting, last, n_cells = None, None, 0, 0
        for cells, sums, others in cluster_sums(source, outer * few + inner, scores, size):
            if by_inner is None or waiting is None:
                by_inner, waiting = np.zeros((len(sums), few)), np.zeros((len(sums), 1))
            present, found = _by_label(sums, cells % few)
            by_inner[:, present] += found
            # The last outer cluster may go on in the next block.
            present, found = _by_label(np.hstack([waiting, sums]), np.append(last, cells // few))
            waiting, last, n_cells = found[:, -1:], present[-1], n_cells + len(cells)
            squares = square(found[:, :-1], diagonal), square(sums, diagonal)
            totals = [add_up([*totals, (*squares, *others)])]
        assert by_inner is not None and waiting is not None
        of_outer, of_cells, *rest = totals[0]
        ways = (of_outer + square(waiting, diagonal)) * many / max(many - 1, 1)
        ways += square(by_inner, diagonal) * few / max(few - 1, 1)
        return ways, of_cells * n_cells / max(n_cells - 1, 1), tuple(rest)

    def meat(
        self, source: BlockSource, scores: Scores, diagonal: bool = False, size: int | None = None
    ) -> tuple[Array, Sums]:
        ways, cells, others = self._squares(source, scores, diagonal, size)
        if not diagonal:
            return _floored(ways, cells, self.always_floors)[0], others
        plain = ways - cells
        is_raised = self.always_floors | (plain < 0)
        return np.where(is_raised, np.maximum(plain, _FLOOR * ways), plain), others

    def covariance(self, equations: EstimatingEquations, notes: Notes) -> Array:
        (source, scores, size), bread = equations.scored, equations.bread
        ways, cells = (
            bread @ (bread @ meat).T for meat in self._squares(source, scores, False, size)[:2]
        )
        if not np.isfinite(ways).all():
            return ways - cells
        for clusters, count in compress(zip(self.clusterings, self.counts), self.leveraged):
            ways = ways + _for_leverage(equations, clusters, count)
        cov, least = _floored(ways, cells, self.always_floors)
        raised = f"raised to {_FLOOR:.0%} of the sum of the one-way covariances where it lay below"
        if least < 0:
            notes.warn(
                InferenceWarning,
                "The two-way covariance is indefinite, as happens when the clusters are few for "
                f"the parameters. It was {raised}, so tests tend to err on the safe side. Fewer "
                "parameters or more clusters make them sharper.",
            )
        done = ["corrected for the leverage of few clusters"] * any(self.leveraged)
        if done := done + [raised] * (self.always_floors and 0 <= least < _FLOOR):
            notes.inform(
                f"The two-way covariance was {', and '.join(done)}. "
                "cov_kwds={'groups': ..., 'adjust': False} gives the plain one."
            )
        return cov

    def pvalue(self, statistic: float, size: int, is_score: bool) -> float:
        # A score test's meat holds the very sum that is tested, which already thins the tail.
        return hotelling_pvalue(statistic, size, np.inf if is_score else self.df)

    def resample(self, arrays: ModelArrays, rng: np.random.Generator) -> Array:
        raise NotApplicableError(
            "Two-way clusters have no bootstrap here: drawing one way ignores the other, and "
            "drawing both counts the noise of each row three times. Use bse and conf_int()."
        )

    def for_pooled_rows(self, unit: Array, has_sampling_weights: bool) -> VarianceDesign:
        first, second = (np.unique(way[unit], return_inverse=True)[1] for way in self.clusterings)
        counts = int(first.max()) + 1, int(second.max()) + 1
        clusters = np.array([first, second])
        return TwoWay(counts, clusters, self.always_floors, (False, False), min(counts))

    @property
    def n_clusters(self) -> int:
        return self.fewest

    @property
    def clusterings(self) -> list[Array]:
        return [] if self.clusters is None else list(self.clusters)

    @property
    def df(self) -> float:
        return max(self.n_clusters - 1, 1)

    @property
    def printed_clusters(self) -> str:
        return "{} x {}".format(*self.counts)

    def without_data(self) -> VarianceDesign:
        return replace(self, clusters=None)
