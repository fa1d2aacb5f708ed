"""The loadings of random effects, whose parameters a fit reports as sds and correlations."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ..._special.maximizer import is_far
from ..._special.pairs import all_pairs
from ..._types import Array
from ..loadings import ZERO, Loaded, Loadings
from .terms import EffectTerm, by_term, effect_spans, lower_root


class EffectLoadings(Loadings):
    """One standard normal variable for each effect. With no terms the errors are independent.

    The parameters are each term's Cholesky factor, row by row, for standardized regressors.
    """

    keeps_variance = False

    def __init__(self, terms: Sequence[EffectTerm], regressors: Array, bound: float) -> None:
        """`regressors` are what the effects multiply in the data, (effects, rows)."""
        self.terms, self.spans, self.bound = terms, effect_spans(terms), bound
        self.dimensions = len(regressors)
        self.standardizer, mask = np.eye(self.dimensions), np.eye(self.dimensions, dtype=bool)
        for term, span in zip(terms, self.spans):
            mask[span, span] = np.tri(len(term.effects), dtype=bool)
            for j in range(span.start + term.has_intercept, span.stop):
                centre = regressors[j].mean() * term.has_intercept
                self.standardizer[j, span.start] -= centre
                self.standardizer[j] /= np.sqrt(np.mean((regressors[j] - centre) ** 2))
        self.rows, self.columns = np.nonzero(mask)  # of each parameter in the `factor`
        self.size = len(self.rows)

    def factor(self, params: Array) -> Array:
        """Return the matrix that takes the normal variables to the standardized effects."""
        factor = np.zeros((self.dimensions, self.dimensions))
        factor[self.rows, self.columns] = params
        return factor

    def root(self, params: Array) -> Array:
        """Return the one that takes them to the effects of the user's regressors."""
        return self.standardizer.T @ self.factor(np.where(np.abs(params) < ZERO, 0.0, params))

    def design(self, answers: Loaded) -> Array:
        design = np.zeros((self.dimensions, len(answers.column), self.size))
        if answers.nesting is not None and answers.nesting.regressors is not None:
            standardized = self.standardizer @ answers.nesting.regressors
            design[self.columns, :, range(self.size)] = standardized[self.rows]
        return design

    def reported(self, params: Array, sigma: float) -> Array:
        root, found = self.root(params), [np.zeros(0)]
        for rows in (root[span] for span in self.spans):
            sd = np.linalg.norm(rows, axis=1)
            rows = rows / np.where(sd > 0, sd, 1.0)[:, None]
            found += [sigma * sd, (rows @ rows.T)[np.triu_indices(len(sd), 1)].clip(-1, 1)]
        return np.concatenate(found)

    def internal(self, reported: Array, sigma: float) -> Array:
        root = block_diag(*(term.root(own) for term, own in by_term(self.terms, reported)))
        standardized = np.linalg.inv(self.standardizer.T) @ root / sigma
        factors = (lower_root(standardized[span] @ standardized[span].T) for span in self.spans)
        return block_diag(*factors)[self.rows, self.columns]

    def at_edge(self, params: Array) -> Array:
        found = []
        for term, own in by_term(self.terms, self.reported(params, 1.0)):
            sd, rho = np.split(own, [len(term.effects)])
            has_zero = (sd == 0)[all_pairs(len(sd))].any(axis=0)
            found += [sd == 0, has_zero | (np.abs(rho) > 1 - 1e-12)]
        return np.concatenate(found) | is_far(params, self.bound).any()

    def is_idle(self, params: Array) -> Array:
        """Return the mask of the parameters below a zero diagonal, which a rotation can replace."""
        is_zero = np.abs(np.diag(self.factor(params))) < ZERO
        return is_zero[self.columns] & (self.rows != self.columns)

    def start(self, rough: Array, variance: float) -> tuple[Array, float]:
        share = float(np.clip(rough[0], 0.02, 0.85))
        parts = np.full(self.dimensions, 0.3)
        intercepts = [
            span.start for term, span in zip(self.terms, self.spans) if term.has_intercept
        ]
        parts[intercepts] = round(max(len(intercepts), 1) ** -0.5, 1)
        factor = np.diag(parts) * np.sqrt(variance * share / (1 - share))
        return factor[self.rows, self.columns], share
