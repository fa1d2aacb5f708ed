"""The records that a saved fit is made of, each under a tag that outlives its class's name."""

from .._data.variables import Variable
from .._description.layout import Equation, Layout, Sample
from .._description.specification import Dataset, Outcome, Specification
from .._estimators.base import Estimates, LikelihoodSettings, MomentSettings
from .._formula.designs import Column, Design, Factor
from .._formula.expressions import Expression, Transform
from .._messages import Note

RECORDS: dict[str, type] = {
    "arrays": Sample,
    "data": Dataset,
    "design": Design,
    "design column": Column,
    "equation": Equation,
    "estimates": Estimates,
    "expression": Expression,
    "factor": Factor,
    "layout": Layout,
    "likelihood details": LikelihoodSettings,
    "moment details": MomentSettings,
    "note": Note,
    "outcome": Outcome,
    "specification": Specification,
    "transform": Transform,
    "variable": Variable,
}
