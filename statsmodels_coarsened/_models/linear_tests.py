"""Tests of linear hypotheses, by the printed names and across equations."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import WaldTestResults, t_test_multi

from .._messages import listing, suggestion
from .._types import Array
from ..exceptions import NotApplicableError, SpecificationError
from .results import Results


class LinearTests(Results):
    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of the parameters, of some (names or positions), or of R b."""
        names = self.model.data.param_names
        cov = np.array(self._estimates.cov if cov_p is None else cov_p) * (
            1 if scale is None else scale
        )
        frame = pd.DataFrame(cov, names, names)
        if (column is not None and r_matrix is not None) or (
            other is not None and r_matrix is None
        ):
            raise SpecificationError("Give column alone, or r_matrix with or without other.")
        if r_matrix is not None:
            left, right = np.asarray(r_matrix), np.asarray(r_matrix if other is None else other)
            used = np.flatnonzero(np.vstack([left, right]).any(0))
            return left[..., used] @ cov[np.ix_(used, used)] @ right[..., used].T
        if column is None:
            return frame
        by_name = np.asarray(column).dtype.kind in "UO"
        return (frame.loc if by_name else frame.iloc)[column, column]

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The same as ``cov_params()``: there is no scale to factor out."""
        return self.cov_params()

    def _constraint(self, hypothesis: Any) -> tuple[Array, Array]:
        names = self.model.data.param_names
        try:
            parsed = patsy.DesignInfo(names).linear_constraint(hypothesis)
        except (patsy.PatsyError, ValueError) as error:
            raise SpecificationError(
                f"The hypothesis could not be read: {error}\nUse the names of the summary, such as "
                f"{listing(names[:2])}, or a matrix with {len(names)} columns."
            ) from error
        return parsed.coefs, parsed.constants

    def _on_effects(self, matrix: Array, cov_p: Any, units: Array) -> LikelihoodModelResults:
        """Plain statsmodels results whose parameters are the tested combinations."""
        names = [f"c{i}" for i in range(len(matrix))]
        model = SimpleNamespace(data=SimpleNamespace(cov_names=names, param_names=names))
        cov = self.cov_params(matrix, cov_p=cov_p) / np.outer(units, units)
        plain = LikelihoodModelResults(model, matrix @ self._estimates.params / units, cov)
        plain.df_resid = self.df_resid if self.n_clusters is None else self.n_clusters - 1
        return plain

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each of some linear hypotheses, such as ``"health.age = sleep.age"``."""
        matrix, values = self._constraint(r_matrix)
        plain = self._on_effects(matrix, cov_p, np.ones(len(matrix)))
        return plain.t_test((np.eye(len(matrix)), values), use_t=use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses jointly; the arguments are statsmodels'."""
        matrix, values = self._constraint(r_matrix)
        variance = np.diag(self.cov_params(matrix, cov_p=cov_p))
        if np.isnan(variance).any():
            raise NotApplicableError(
                "The hypothesis involves parameters with no standard error. See the warnings "
                "under the summary."
            )
        # In standard errors, or a slope per dollar would be lost to the test of rank.
        units = np.where((variance > 0) & (invcov is None), np.sqrt(np.abs(variance)), 1.0)
        return self._on_effects(matrix, cov_p, units).wald_test(
            (np.eye(len(matrix)), values / units[:, None]),
            invcov=invcov,
            use_f=use_f,
            df_constraints=df_constraints,
            scalar=scalar,
        )

    def _term_params(self) -> dict[str, list[int]]:
        """Each term's parameters, over all equations."""
        terms: dict[str, set[int]] = {}
        for equation in self._spec.layout.equations:
            columns = self._spec.outcomes[equation.outcome].design.columns
            for column, param in zip(equation.design_columns, equation.slopes):
                terms.setdefault(columns[column].term, set()).add(param)
        return {term: sorted(params) for term, params in terms.items()}

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test, term by term, that it has no effect in any equation."""
        terms, identity = self._term_params(), np.eye(self.model.k_params)
        tests = [
            (term, identity[params]) for term, params in terms.items() if len(params) > skip_single
        ]
        for word in combine_terms or []:
            params = [param for term in terms if word in term for param in terms[term]]
            if not params:
                raise SpecificationError(
                    f"combine_terms names '{word}', which is in no term. {suggestion(word, terms)}"
                )
            tests.append((word, identity[params]))
        tests += extra_constraints or []
        if not tests:
            raise NotApplicableError("The model has no terms to test.")
        found = [self.wald_test(hypothesis, scalar=scalar) for _, hypothesis in tests]
        table = pd.DataFrame(
            [(test.statistic, float(test.pvalue), int(test.df_denom)) for test in found],
            [name for name, _ in tests],
            ["statistic", "pvalue", "df_constraint"],
        )
        return WaldTestResults(None, "chi2", None, table=table)

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> SimpleNamespace:
        """Compare all pairs of a factor's levels.

        ``"C(region)"`` covers every equation that has it, and ``"health.C(region)"`` just one.
        The table is the ``result_frame`` of what is returned.
        """
        contrasts: dict[str, Array] = {}
        for equation in self._spec.layout.equations:
            design = self._spec.outcomes[equation.outcome].design
            mine = [
                (design.columns[position], param)
                for position, param in zip(equation.design_columns, equation.slopes)
                if term_name
                in (
                    design.columns[position].term,
                    f"{equation.name}.{design.columns[position].term}",
                )
            ]
            if (
                not mine
                or len(mine[0][0].factors) > 1
                or len({c.name for c, _ in mine}) < len(mine)
            ):
                continue
            levels = factor_labels or design.factors[mine[0][0].factors[0]].levels or ()
            effects = np.zeros((len(levels), self.model.k_params))
            for column, param in mine if levels else ():
                effects[:, param] = column.parts[0]
            for low, high in zip(*np.triu_indices(len(levels), 1)):
                contrast = effects[high] - effects[low]
                if not any(np.array_equal(contrast, known) for known in contrasts.values()):
                    contrasts[f"{equation.name}: {levels[high]}-{levels[low]}"] = contrast
        if not contrasts:
            raise SpecificationError(
                f"'{term_name}' is not a main effect of a factor with one slope per level. "
                f"{suggestion(term_name, self._term_params())}"
            )
        matrix = np.array(list(contrasts.values()))
        frame = t_test_multi(
            self, matrix, method=method, alpha=alpha, contrast_names=list(contrasts)
        )
        return SimpleNamespace(
            result_frame=frame, contrasts=matrix, term=term_name, contrast_labels=list(contrasts)
        )
