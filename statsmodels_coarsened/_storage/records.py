"""The records that a saved fit is made of, each under a tag that outlives its class's name."""

from collections.abc import Mapping
from typing import TypeAlias

from .._data.variables import Variable
from .._dependence.unstructured import Unstructured
from .._description.layout import Equation, Layout
from .._description.model_data import ModelArrays, ModelData
from .._description.specification import Outcome, Specification
from .._distributions import DISTRIBUTIONS
from .._distributions.base import Distribution
from .._estimators.base import Estimates, LikelihoodSettings, MomentSettings
from .._families import FAMILIES
from .._families.base import Family
from .._formula.designs import Column, Design, Factor
from .._formula.expressions import Expression, Transform
from .._messages import Note
from .._predictors import PREDICTORS
from .._predictors.base import Predictor

RECORDS: dict[str, type] = {
    "arrays": ModelArrays,
    "data": ModelData,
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
    "unstructured": Unstructured,
    "variable": Variable,
}


Member: TypeAlias = Family | Distribution | Predictor

# Choices without state of their own are stored by name alone.
MEMBERS: dict[str, tuple[type[Member], Mapping[str, Member]]] = {
    "family": (Family, FAMILIES),
    "error law": (Distribution, DISTRIBUTIONS),
    "predictor": (Predictor, PREDICTORS),
}
