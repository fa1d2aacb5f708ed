"""A fit as the maximum of a function: what likelihood ratios and profiles ask of it."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import cast

import numpy as np
from scipy import linalg

from ..._dependence.unstructured import Unstructured
from ..._estimators.base import Fit
from ..._estimators.conditional.likelihood import ConditionalLikelihood
from ..._estimators.likelihood.equations import LikelihoodEquations
from ..._estimators.likelihood.solution import LikelihoodSolution
from ..._messages import Notes, warn
from ..._special.maximizer import Objective, Point
from ..._types import Array
from ...exceptions import InferenceWarning
from .null import fit_null
from .sketch import Sketch, sketch_ends

_FEW_DF = 15  # at which a ratio of a contrast between groups rejects 7% for 5%


class Maximized(ABC):
    """The function takes `theta` and then parameters of its own for the dependence."""

    llf: float
    llf_error = 0.0  # how far an inexact integral may have moved it
    nodes = 0  # of its quadrature; one for the Laplace approximation

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @property
    @abstractmethod
    def objective(self) -> Objective:
        """The function."""

    @property
    @abstractmethod
    def top(self) -> tuple[Array, Array]:
        """Its maximum, and the inverse information there; zero for what is held at a boundary."""

    @property
    @abstractmethod
    def bread(self) -> Array:
        """That inverse for the reported parameters."""

    @abstractmethod
    def reported(self, params: Array) -> tuple[Array, Array]:
        """Return what a fit reports of some parameters, and its Jacobian in them."""

    @abstractmethod
    def sketched(self, theta: Array, sketch: Sketch) -> tuple[Array, Array]:
        """Return a sketch of all that `theta` says of the answers, and its Jacobian."""

    @abstractmethod
    def _fit_null(self, notes: Notes) -> tuple[float, Array]:
        """Work out `null`."""

    @property
    def null(self) -> tuple[float, Array]:
        """The maximum without slopes, and the positions of those."""
        return self.fit.derive("null model", self._fit_null)

    @property
    def theta(self) -> Array:
        return self.top[0][: self.objective.n_head]

    @property
    def n_free(self) -> int:
        """The number of parameters, less the constraints of ``cuts=``."""
        return len(self.fit.estimates.params) - self.fit.spec.layout.restriction.count

    def free_directions(self, directions: Array) -> Array:
        """Return a basis of as much of some directions, in columns, as ``cuts=`` allows."""
        restriction = self.fit.spec.layout.restriction
        if not restriction.count:
            return directions
        return linalg.orth(restriction.project(directions), 1e-8)

    @property
    def needs_adjustment(self) -> bool:
        """Whether the information is not the variance of the scores, even if the model is right."""
        fit = self.fit
        is_random_sample = fit.variance.is_simple and "sampling" not in fit.spec.weights
        # Where a unit has several rows, a sandwich allows for their dependence, as clusters do.
        is_by_unit = fit.spec.has_groups and fit.variance.is_sandwich
        return is_by_unit or not (is_random_sample and fit.estimator.has_likelihood)

    def warn_of_few_groups(self) -> None:
        """Warn where Wald's tests allow for few groups of crossed effects, as a ratio does not."""
        if not self.needs_adjustment and self.fit.spec.random and self.fit.variance.df < _FEW_DF:
            warn(
                InferenceWarning,
                f"The groups leave only {self.fit.variance.df:g} degrees of freedom, which "
                "likelihood ratios and profiles do not allow for. For a contrast between groups "
                "they are too bold. Use wald_test() and conf_int(), which take F and t.",
            )

    def design_effects(self, tangent: Array) -> Array | None:
        """Return the weights of the chi-squares on one degree of freedom in a likelihood ratio.

        The columns of `tangent` are the directions in which the hypothesis leaves the reported
        parameters free. The weights are the eigenvalues of the sandwich over the inverse
        information in all others (Rao and Scott). None if a tested parameter has no variance.
        """
        cov, bread = self.fit.estimates.cov, self.bread
        known = np.isfinite(np.diag(cov)) & (np.diag(bread) > 0)
        sd, at = np.sqrt(np.diag(bread)[known]), np.ix_(known, known)
        # What `cuts=` holds at zero has no variance, and is not tested.
        held = linalg.null_space(self.free_directions(np.eye(len(cov))).T)
        free = np.hstack([tangent[known] / sd[:, None], held[known] * sd[:, None]])
        free = free / (np.linalg.norm(free, axis=0) + 1e-300)
        tested = linalg.null_space(free.T) if free.size else np.eye(len(free))
        if tested.shape[1] != self.n_free - tangent.shape[1]:
            return None
        tested = tested / sd[:, None]
        return linalg.eigvalsh(*(tested.T @ matrix[at] @ tested for matrix in (cov, bread)))


class MaximizedCriterion(Maximized):
    """A full or a pairwise likelihood."""

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        details = fit.estimates.details
        self.llf, self.llf_error, self.nodes = (
            details.llf,
            details.llf_error,
            details.settings.nodes,
        )

    @property
    def _equations(self) -> LikelihoodEquations:
        return cast(LikelihoodSolution, self.fit.solution).equations

    @property
    def objective(self) -> Objective:
        return self._equations.criterion.objective

    @property
    def top(self) -> tuple[Array, Array]:
        return self._equations.params, self._equations.bread

    @property
    def bread(self) -> Array:
        return self.fit.estimates.details.bread

    def reported(self, params: Array) -> tuple[Array, Array]:
        criterion = self._equations.criterion
        values = criterion.system.conversion.to_user(criterion.reported(params))
        return values, criterion.jacobian(params)

    def sketched(self, theta: Array, sketch: Sketch) -> tuple[Array, Array]:
        return sketch_ends(self.fit.problem.system, theta, sketch)

    def _fit_null(self, notes: Notes) -> tuple[float, Array]:
        return fit_null(self.fit, notes)


class MaximizedConditional(Maximized):
    """The conditional likelihood of fixed effects, summed over cut points."""

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        self.llf = fit.estimates.details

    @cached_property
    def _likelihood(self) -> ConditionalLikelihood:
        return ConditionalLikelihood(self.fit.problem)

    def _evaluate(self, theta: Array, second_order: bool = True) -> Point:
        return self._likelihood.evaluate(theta)

    @property
    def objective(self) -> Objective:
        return Objective(self._evaluate, len(self.fit.estimates.params), Unstructured(1))

    @cached_property
    def top(self) -> tuple[Array, Array]:
        theta = self._likelihood.from_user @ self.fit.estimates.params
        return theta, np.linalg.inv(-self._evaluate(theta).hessian)

    @property
    def bread(self) -> Array:
        def compute(notes: Notes) -> Array:
            return self._likelihood.to_user @ self.top[1] @ self._likelihood.to_user.T

        return self.fit.derive("bread", compute)

    def reported(self, params: Array) -> tuple[Array, Array]:
        return self._likelihood.to_user @ params, self._likelihood.to_user

    def sketched(self, theta: Array, sketch: Sketch) -> tuple[Array, Array]:
        found = self._likelihood.found
        x = found.within(found.regressors(self.fit.problem))
        jacobian = sketch.add(0, 0, found.rows, x) @ self._likelihood.to_user
        return jacobian @ theta, jacobian

    def _fit_null(self, notes: Notes) -> tuple[float, Array]:
        count = len(self.bread)  # kept with the null, so that its test outlives the data
        return self._evaluate(np.zeros(count)).value, np.arange(count)
