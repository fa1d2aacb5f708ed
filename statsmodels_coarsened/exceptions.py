"""The errors and warnings of this package. docs/messages.md gives every remedy."""

from statsmodels.tools import sm_exceptions

__all__ = [
    "AssumptionWarning",
    "CoarsenedError",
    "CoarsenedWarning",
    "ConvergenceWarning",
    "CorrelationWarning",
    "DataError",
    "DataWarning",
    "InferenceWarning",
    "NotApplicableError",
    "SeparationError",
    "SpecificationError",
]


class CoarsenedError(Exception):
    """Base class of every error this package raises."""


class DataError(CoarsenedError, ValueError):
    """The data cannot be used as they are."""


class SpecificationError(CoarsenedError, ValueError):
    """A formula, an option or an argument is wrong."""


class SeparationError(DataError, sm_exceptions.PerfectSeparationError):
    """Regressors predict an outcome perfectly, so no finite estimate exists."""


class NotApplicableError(CoarsenedError, NotImplementedError):
    """The method has no meaning for this model or this fit."""


class CoarsenedWarning(UserWarning):
    """Base class of every warning this package gives."""


class DataWarning(CoarsenedWarning):
    """Rows or levels were dropped, or values look suspicious."""


class ConvergenceWarning(CoarsenedWarning, sm_exceptions.ConvergenceWarning):
    """The estimates are not a verified solution."""


class CorrelationWarning(CoarsenedWarning):
    """A correlation or the in-between covariance is poorly determined or was repaired."""


class InferenceWarning(CoarsenedWarning):
    """Standard errors or a test may be unreliable."""


class AssumptionWarning(InferenceWarning):
    """The data contradict an assumption that the estimates rest on. See ``results.check()``."""
