"""Several ordered, censored or exact outcomes with correlated errors, for statsmodels.

Importing the package adds ``suop``, ``fmop``, ``mvoprobit`` and ``feologit`` to
``statsmodels.formula.api``.
"""

import sys as _sys

import statsmodels.formula.api as _smf

from . import returned
from ._models.compare import compare
from ._models.exploratory import EFAResults, efa
from ._models.fixed_effects import FEOrderedLogit
from ._models.likelihood_model import MVOrderedProbit
from ._models.moment_models import FMOP, SUOP
from ._models.polychoric import polychoric, polychoric_table
from ._models.pooling.function import pool
from ._models.pooling.results import PooledResults
from ._models.results.fixed_effects_results import FixedEffectsResults
from ._models.results.likelihood_results import LikelihoodResults
from ._models.results.moment_results import MomentResults
from ._models.results.polychoric_results import PolychoricResults
from ._models.saved import old_names as _old_names
from ._models.simulation import expected_between_cov, simulate
from ._models.structural.model import SEM
from ._models.structural.results import SEMResults
from ._storage.public import publish as _publish
from .exceptions import (
    AssumptionWarning,
    CoarsenedError,
    CoarsenedWarning,
    ConvergenceWarning,
    CorrelationWarning,
    DataError,
    DataWarning,
    InferenceWarning,
    NotApplicableError,
    SeparationError,
    SpecificationError,
)

__version__ = "0.3.0"

suop = SUOP.from_formula
fmop = FMOP.from_formula
mvoprobit = MVOrderedProbit.from_formula
feologit = FEOrderedLogit.from_formula
sem = SEM
load = MomentResults.load

__all__ = [
    "FMOP",
    "SEM",
    "SUOP",
    "AssumptionWarning",
    "CoarsenedError",
    "CoarsenedWarning",
    "ConvergenceWarning",
    "CorrelationWarning",
    "DataError",
    "DataWarning",
    "EFAResults",
    "FEOrderedLogit",
    "FixedEffectsResults",
    "InferenceWarning",
    "LikelihoodResults",
    "MVOrderedProbit",
    "MomentResults",
    "NotApplicableError",
    "PolychoricResults",
    "PooledResults",
    "SEMResults",
    "SeparationError",
    "SpecificationError",
    "compare",
    "efa",
    "expected_between_cov",
    "feologit",
    "fmop",
    "load",
    "mvoprobit",
    "polychoric",
    "polychoric_table",
    "pool",
    "sem",
    "simulate",
    "suop",
]

_publish(_sys.modules[__name__])
_publish(returned)
_old_names.restore()

_FORMULA_FUNCTIONS = {"suop": suop, "fmop": fmop, "mvoprobit": mvoprobit, "feologit": feologit}
vars(_smf).update(_FORMULA_FUNCTIONS)
_smf.__all__.extend(name for name in _FORMULA_FUNCTIONS if name not in _smf.__all__)
