"""What a fit found, for the user's own regressors: the record that results are built on."""

from dataclasses import dataclass

from .._messages import Note
from .._types import Array


@dataclass(frozen=True)
class MomentSettings:
    weighting: str
    corr_method: str
    covariance: Array | None  # whose inverse is W; None for the identity


@dataclass(frozen=True)
class LikelihoodSettings:
    reference: Array  # the parameters at which the order of integration was chosen
    draws: int  # zero for an exact likelihood
    seed: int
    llf: float
    llf_error: float
    simulation_error: Array
    bread: Array


@dataclass(frozen=True)
class Estimates:
    params: Array
    cov: Array
    cov_type: str
    n_clusters: int | None
    converged: bool
    iterations: int
    notes: tuple[Note, ...]
    settings: MomentSettings | LikelihoodSettings
