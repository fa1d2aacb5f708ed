"""Tests of linear hypotheses about any estimates with a covariance."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import patsy
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults

from .._messages import listing
from .._types import Array
from ..exceptions import NotApplicableError, SpecificationError

# Text such as "health.age = sleep.age", a matrix R, or a pair (R, q) for R b = q.
Hypothesis: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]


def read_constraint(names: Sequence[str], hypothesis: Hypothesis) -> tuple[Array, Array]:
    """Return R and q of a hypothesis R b = q."""
    try:
        parsed = patsy.DesignInfo(names).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError) as error:
        raise SpecificationError(
            f"The hypothesis could not be read: {error}\nUse the names of the summary, such as "
            f"{listing(names[:2])}, or a matrix with {len(names)} columns."
        ) from error
    return parsed.coefs, parsed.constants


class Combinations(NamedTuple):
    """The left sides R b of some hypotheses, and their right sides."""

    values: Array
    cov: Array
    constants: Array  # (m, 1)
    df: float  # of t statistics; infinite for the normal distribution
    df_resid: float  # for a user who asks for t or F all the same

    def _plain(self, units: Array) -> LikelihoodModelResults:
        """Return statsmodels' results whose parameters are these combinations, in some units."""
        names = [f"c{i}" for i in range(len(self.values))]
        model = SimpleNamespace(data=SimpleNamespace(cov_names=names, param_names=names))
        plain = LikelihoodModelResults(
            model, self.values / units, self.cov / np.outer(units, units)
        )
        plain.use_t = self.df < np.inf
        plain.df_resid = self.df if plain.use_t else self.df_resid
        return plain

    def t_test(self, use_t: bool | None = None) -> ContrastResults:
        """Test each on its own."""
        size = len(self.values)
        return self._plain(np.ones(size)).t_test((np.eye(size), self.constants), use_t=use_t)

    def wald_test(self, **options: Any) -> ContrastResults:
        """Test all together; the options are statsmodels'."""
        if np.isnan(variance := np.diag(self.cov)).any():
            raise NotApplicableError(
                "The hypothesis involves parameters with no standard error. See the warnings "
                "under the summary."
            )
        # In standard errors, or a slope per dollar would be lost to the test of rank.
        is_scaled = (variance > 0) & (options.get("invcov") is None)
        units = np.where(is_scaled, np.sqrt(np.abs(variance)), 1.0)
        hypothesis = np.eye(len(units)), self.constants / units[:, None]
        return self._plain(units).wald_test(hypothesis, **options)
