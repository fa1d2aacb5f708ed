"""Independent units, with no further assumption: the plain sandwich."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._description.model_data import ModelArrays
from .._engine.blocks import Block, Sums
from .._engine.source import BlockSource
from .._messages import Notes
from .._types import Array
from .base import EstimatingEquations, Scores, VarianceDesign, square


@dataclass(frozen=True)
class Robust(VarianceDesign):
    """``cov_type="robust"``. There is no degrees-of-freedom factor."""

    cov_type: ClassVar[str] = "robust"

    def meat(
        self, source: BlockSource, scores: Scores, diagonal: bool = False, size: int | None = None
    ) -> tuple[Array, Sums]:
        def work(block: Block) -> Sums:
            rows, others = scores(block)
            rows, heads = source.by_group(block, rows)
            weighted = rows if block.meat_weight is None else rows * block.meat_weight[heads]
            return square(weighted, diagonal), *others

        total, *others = source.total(work, size)
        return total, tuple(others)

    @property
    def inflation_of_squares(self) -> float:
        return 1.0

    def resample(self, arrays: ModelArrays, rng: np.random.Generator) -> Array:
        copies = arrays.weights_of(arrays.heads)[1]
        drawn = rng.multinomial(int(copies.sum()), copies / copies.sum()) / copies
        return drawn[arrays.owner]

    def for_pooled_rows(self, unit: Array, has_sampling_weights: bool) -> VarianceDesign:
        return Robust() if has_sampling_weights else ModelBased()


@dataclass(frozen=True)
class ModelBased(Robust):
    """``cov_type="nonrobust"``: the inverse information, for a likelihood that is right."""

    cov_type: ClassVar[str] = "nonrobust"
    is_sandwich: ClassVar[bool] = False
    handful: ClassVar[tuple[int, float]] = 0, 1.0

    def covariance(self, equations: EstimatingEquations, notes: Notes) -> Array:
        return equations.bread[:]

    def without_likelihood(self) -> VarianceDesign:
        return Robust()
