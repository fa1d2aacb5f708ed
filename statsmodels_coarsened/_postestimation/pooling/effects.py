"""Margins, effects and functions of the parameters, pooled over imputations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.stats.contrast import ContrastResults

from ..._report.table import Table
from ..._types import Array
from ..._variance.contrasts import Combinations, Hypothesis, read_constraint
from ..effects.table import Effects, Estimated, Heading
from .agreement import merged_notes, require_agreement
from .rules import between_cov, combine, joint_test, t_tests
from .tables import OF_POOLING, pooled_table

_SAME_ROWS = (
    "A group or level must be in every data set. Merge rare ones, or give at= the same values."
)


class PooledEffects(Effects):
    """`Effects` of pooled fits. Its frames and tables add each row's ``df`` and ``fmi``.

    Each row, contrast and test is computed in every imputation, and then pooled.
    """

    def __init__(
        self,
        keys: pd.DataFrame,
        parts: Sequence[Estimated],
        heading: Heading,
        captions: Array,
        is_probability: Array,
    ) -> None:
        values = np.array([part.values for part in parts])
        variances = np.array([part.cov(diagonal=True) for part in parts])
        pooled = combine(values, variances, min(part.df for part in parts))
        found = parts[0]._replace(values=pooled.values)
        super().__init__(keys, found, heading, captions, is_probability)
        self._parts, self._errors = list(parts), pooled.errors
        self._row_df, self._fmi = pooled.df, pooled.fmi

    @classmethod
    def _of(cls, each: Sequence[Effects], notes: Sequence[str]) -> "PooledEffects":
        """Pool the same call on each fit."""
        first = each[0]
        if not all(other._keys.equals(first._keys) for other in each):
            require_agreement([{"effects": (other.names, _SAME_ROWS)} for other in each])
        heading = first._heading._replace(notes=[*merged_notes([e.notes for e in each]), *notes])
        keys = first._keys.rename(columns={name: f"{name}_" for name in OF_POOLING})
        return cls(keys, [e._found for e in each], heading, first._captions, first._is_probability)

    @property
    def _df(self) -> Array:
        return self._row_df

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the frame of `Effects`, with the columns df and fmi."""
        return super().summary_frame(alpha).assign(df=self._row_df, fmi=self._fmi)

    def cov(self) -> pd.DataFrame:
        """Return the total covariance of all rows: within and between the imputations."""
        self._refuse_without_cov()
        within = sum(part.cov() for part in self._parts) / len(self._parts)
        between = between_cov(np.array([part.values for part in self._parts]))
        return pd.DataFrame(within + between, self.names, self.names)

    def _by_imputation(self, hypothesis: Hypothesis) -> list[Combinations]:
        self._refuse_without_cov()
        matrix, constants = read_constraint(self.names, hypothesis)
        return [part.hypotheses(matrix, constants) for part in self._parts]

    def t_test(self, r_matrix: Hypothesis, use_t: bool | None = None) -> ContrastResults:
        """Test each of some linear hypotheses by t, whatever ``use_t`` is."""
        return t_tests(self._by_imputation(r_matrix))

    def wald_test(self, r_matrix: Hypothesis | None = None) -> ContrastResults:
        """Test linear hypotheses jointly, by the F statistic D1; by default that all are zero."""
        hypothesis = np.eye(len(self._keys)) if r_matrix is None else r_matrix
        return joint_test(self._by_imputation(hypothesis))

    def _contrasts(
        self,
        matrix: Array | sparse.csr_array,
        constants: Array | float,
        keys: pd.DataFrame,
        heading: Heading,
        captions: Array,
    ) -> "PooledEffects":
        parts = [part.combined(matrix, constants) for part in self._parts]
        return PooledEffects(keys, parts, heading, captions, np.zeros(len(keys), bool))

    def _table(self, stubs: Sequence[str], numbers: Array, alpha: float, caption: str) -> Table:
        return pooled_table(stubs, numbers, alpha, [caption], self._heading.symbol)
