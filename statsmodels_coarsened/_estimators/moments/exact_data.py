"""The errors that GLS would have if the latent outcomes were seen."""

import numpy as np

from ..._engine.blocks import Block, Sums
from ..._engine.system import System
from ..._special.matrices import invert
from ..._types import Array
from .slopes.grouped import weighting_for
from .slopes.working import working_covariance


def exact_variance(system: System, theta: Array, error_corr: Array) -> tuple[Array, float]:
    """Return the (P,) variances of GLS on the latent outcomes, and the shrinkage it needed."""
    sd, slopes = system.parameters.error_sd(theta), np.unique(system.parameters.slope_param)
    variance = np.full(system.n_params, np.nan)
    if len(slopes) == 0:
        return variance, 0.0

    def work(block: Block) -> Sums:
        design = system.standardizer.design(block)
        rows = system.parameters.per_local(
            design, block.seen(len(sd)), np.zeros((len(system.parameters.own_param), 1))
        )
        bread = weighting.products(block, design, block.weigh(rows))
        if system.source.arrays.sampling is None or block.meat_weight is None:
            return bread, bread
        return bread, weighting.products(block, design, rows * block.meat_weight**2)

    with system.runner.working("Exact-data errors"):
        working = working_covariance(system, error_corr * np.outer(sd, sd))
        weighting = weighting_for(system, working.covariance)
        below = [(0, len(system.parameters.own_param)), (0, 0)]
        information, meat = (
            system.parameters.collapse_both(np.pad(weighting.expand(total), below))[
                np.ix_(slopes, slopes)
            ]
            for total in system.source.total(work)
        )
        inverse = invert(information)
    if inverse is not None:
        variance[slopes] = np.diag(inverse @ meat @ inverse.T)
    return variance, working.shrinkage
