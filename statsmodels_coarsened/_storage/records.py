"""The records that a saved fit is made of, each under a tag that outlives its class's name."""

from .._data.designs import Column, Design, Factor
from .._data.expressions import Expression, Transform
from .._data.specification import Dataset, Outcome, Specification
from .._data.variables import Variable
from .._description import Equation, Layout, Sample
from .._messages import Note
from .._models.estimates import Estimates, LikelihoodSettings, MomentSettings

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
