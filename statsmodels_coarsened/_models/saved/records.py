"""The records that a saved fit is made of, each under a tag that outlives its class's name."""

from ..._data.panel.index import Cells, PanelIndex
from ..._data.variables import Variable
from ..._dependence import PATTERNS
from ..._dependence.autoregressive import Autoregressive, LastingAndFading
from ..._dependence.crossed import Crossed
from ..._dependence.effects.structure import RandomEffects
from ..._dependence.effects.terms import EffectTerm
from ..._dependence.exchangeable import Exchangeable, Uncorrelated
from ..._dependence.incomplete import Incomplete
from ..._dependence.nesting import Nesting
from ..._dependence.one_factor import OneFactor
from ..._dependence.patterned import Patterned
from ..._dependence.unstructured import Unstructured
from ..._description.layout import Equation, Layout
from ..._description.model_data import ModelArrays, ModelData
from ..._description.panels.history import History
from ..._description.specification import Outcome, Specification
from ..._distributions import DISTRIBUTIONS
from ..._distributions.base import Distribution
from ..._distributions.from_scipy import FromSciPy
from ..._estimators.base import Derived, Estimates
from ..._estimators.conditional.estimator import ConditionalEstimator
from ..._estimators.findings import Finding
from ..._estimators.likelihood.choice import LikelihoodDetails
from ..._estimators.likelihood.estimator import LikelihoodEstimator, PairwiseEstimator
from ..._estimators.moments.estimator import MomentEstimator
from ..._estimators.moments.slopes.grouped import GroupCovariance
from ..._estimators.moments.solution import MomentDetails
from ..._expressions.expression import Expression
from ..._expressions.transforms import Transform
from ..._families import FAMILIES
from ..._families.base import Family
from ..._formula.designs import Column, Design
from ..._formula.factors import Factor
from ..._formula.panel_columns import PanelColumn
from ..._likelihoods.criterion import Settings
from ..._messages import Note
from ..._postestimation.comparison import FitColumn
from ..._postestimation.effects.table import Estimated, Heading
from ..._postestimation.prediction import PredictionLabels
from ..._postestimation.single_equation import OrderedFit
from ..._predictors import PREDICTORS
from ..._predictors.base import Predictor
from ..._predictors.cut_slopes import CutSlopes
from ..._report.side_by_side import Style
from ..._report.table import Table
from ..._storage.tree import MEMBERS, RECORDS
from ..._structural.fit import QuadraticForm, StructuralFit
from ..._structural.statistics.groups import Groups
from ..._structural.statistics.moments import Moments
from ..._structural.text.syntax import Definition, Statement
from ..._structural.text.table import ParameterTable
from ..._structural.variables import Variables
from ..._variance.clustered import Clustered
from ..._variance.few_groups import FewGroups
from ..._variance.jackknife import Jackknife
from ..._variance.replicates import Replicates
from ..._variance.robust import ModelBased, Robust
from ..._variance.stratified import Stratified
from ..._variance.two_way import TwoWay
from ..structural.description import Description

RECORDS |= {
    "ar1": Autoregressive,
    "arrays": ModelArrays,
    "cells": Cells,
    "clustered": Clustered,
    "conditional estimator": ConditionalEstimator,
    "criterion settings": Settings,
    "crossed": Crossed,
    "cut slopes": CutSlopes,
    "data": ModelData,
    "derived": Derived,
    "design column": Column,
    "design": Design,
    "effect term": EffectTerm,
    "equation": Equation,
    "estimates": Estimates,
    "exchangeable": Exchangeable,
    "exchangeable+ar1": LastingAndFading,
    "expression": Expression,
    "factor": Factor,
    "few groups": FewGroups,
    "finding": Finding,
    "group covariance": GroupCovariance,
    "history": History,
    "incomplete": Incomplete,
    "jackknife": Jackknife,
    "layout": Layout,
    "likelihood details": LikelihoodDetails,
    "likelihood estimator": LikelihoodEstimator,
    "model-based": ModelBased,
    "moment details": MomentDetails,
    "moment estimator": MomentEstimator,
    "nesting": Nesting,
    "note": Note,
    "one factor": OneFactor,
    "outcome": Outcome,
    "pairwise estimator": PairwiseEstimator,
    "panel column": PanelColumn,
    "panel index": PanelIndex,
    "patterned": Patterned,
    "random effects": RandomEffects,
    "replicates": Replicates,
    "robust": Robust,
    "scipy law": FromSciPy,
    "specification": Specification,
    "stratified": Stratified,
    "transform": Transform,
    "two-way": TwoWay,
    "uncorrelated": Uncorrelated,
    "unstructured": Unstructured,
    "variable": Variable,
    # Those of structural models.
    "quadratic form": QuadraticForm,
    "structural definition": Definition,
    "structural description": Description,
    "structural fit": StructuralFit,
    "structural groups": Groups,
    "structural moments": Moments,
    "structural parameter": Statement,
    "structural table": ParameterTable,
    "structural variables": Variables,
    # Those that only returned objects hold.
    "estimated": Estimated,
    "fit column": FitColumn,
    "heading": Heading,
    "ordered fit": OrderedFit,
    "prediction labels": PredictionLabels,
    "style": Style,
    "table": Table,
}

RECORDS |= {f"{name} pattern": p for name, p in PATTERNS.items() if p not in RECORDS.values()}
# Choices without state of their own are stored by name alone.
MEMBERS |= {
    "family": (Family, FAMILIES),
    "error law": (Distribution, DISTRIBUTIONS),
    "predictor": (Predictor, PREDICTORS),
}
