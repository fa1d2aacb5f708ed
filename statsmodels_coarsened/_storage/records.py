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
from .._estimators.base import Derived, Estimates
from .._estimators.findings import Finding
from .._estimators.likelihood.estimator import LikelihoodEstimator
from .._estimators.likelihood.solution import LikelihoodDetails
from .._estimators.moments.estimator import MomentEstimator
from .._estimators.moments.solution import MomentDetails
from .._expressions.expression import Expression
from .._expressions.transforms import Transform
from .._families import FAMILIES
from .._families.base import Family
from .._formula.designs import Column, Design
from .._formula.factors import Factor
from .._messages import Note
from .._predictors import PREDICTORS
from .._predictors.base import Predictor
from .._variance.clustered import Clustered
from .._variance.jackknife import Jackknife
from .._variance.replicates import Replicates
from .._variance.robust import ModelBased, Robust
from .._variance.stratified import Stratified

RECORDS: dict[str, type] = {
    "arrays": ModelArrays,
    "clustered": Clustered,
    "data": ModelData,
    "derived": Derived,
    "design": Design,
    "design column": Column,
    "equation": Equation,
    "estimates": Estimates,
    "expression": Expression,
    "factor": Factor,
    "finding": Finding,
    "jackknife": Jackknife,
    "layout": Layout,
    "likelihood details": LikelihoodDetails,
    "likelihood estimator": LikelihoodEstimator,
    "model-based": ModelBased,
    "moment details": MomentDetails,
    "moment estimator": MomentEstimator,
    "note": Note,
    "outcome": Outcome,
    "replicates": Replicates,
    "robust": Robust,
    "specification": Specification,
    "stratified": Stratified,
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
