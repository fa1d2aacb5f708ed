"""The classes of the objects that methods return, for type annotations and for pickles.

Get the objects from a fit: their constructors are private.
"""

from ._checks.on_request.hypotheses import ChiSquareTest
from ._checks.on_request.larger_models import ParallelLines
from ._postestimation.bootstrap import Bootstrap
from ._postestimation.comparison import Comparison
from ._postestimation.effects.nonlinear import FunctionOfParameters
from ._postestimation.effects.table import Effects
from ._postestimation.pooling.effects import PooledEffects
from ._postestimation.prediction import Prediction
from ._postestimation.single_equation import WeightedOrderedModel
from ._report.report import EditableTable, Report
from ._structural.derived.invariance import Invariance

__all__ = [
    "Bootstrap",
    "ChiSquareTest",
    "Comparison",
    "EditableTable",
    "Effects",
    "FunctionOfParameters",
    "Invariance",
    "ParallelLines",
    "PooledEffects",
    "Prediction",
    "Report",
    "WeightedOrderedModel",
]
