"""The estimates of any fit, labelled; what takes a pass over the data is computed on first use."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.iolib.smpickle import load_pickle, save_pickle

from .._engine.system import System
from .._estimators.base import Estimates
from .._estimators.correlations.base import has_empty_cell
from .._estimators.latent import LatentCorrelations, exact_variance, rsquared
from .._estimators.moments.weighting import FEW_JOINT
from .._messages import Note, Notes, check_choice, listing
from .._postestimation.prediction import by_outcome
from .._special.matrices import nearest_correlation, smallest_eigenvalue
from .._special.pairs import all_pairs, to_matrix
from .._storage.state import decode, encode
from .._types import Array
from .._variance.intervals import root, z_table
from ..exceptions import CorrelationWarning, SpecificationError
from .model import CoarsenedModel, not_applicable

_RARELY_JOINT = 3 * FEW_JOINT


class Results(ResultsWrapper):
    """Labels its own output. It is a ResultsWrapper only because table packages ask for one."""

    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__
    use_t, scale, k_constant = False, 1.0, 0

    def __init__(self, model: CoarsenedModel, estimates: Estimates, clusters: Array | None) -> None:
        self.model, self._spec = model, model._spec
        self._estimates, self._clusters = estimates, clusters
        self._derived: dict[str, Any] = {}
        self._later_notes = Notes()
        self._cache: dict[str, Any] = {}
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid
        self.converged, self.iterations = estimates.converged, estimates.iterations
        self.cov_type, self.n_clusters = estimates.cov_type, estimates.n_clusters

    # Supplied by each estimator; all by pair.
    def _find_rho(self) -> Array:
        raise NotImplementedError

    def _find_variance(self, latent: LatentCorrelations | None) -> Array:
        raise NotImplementedError

    @property
    def _results(self) -> "Results":
        return self

    @cached_property
    def _system(self) -> System:
        return self.model._system

    @property
    def _theta(self) -> Array:
        return self._system.standardizer.from_user @ self._estimates.params[: self._system.n_params]

    def _once(self, name: str, compute: Callable[[], Any]) -> Any:
        """Computed on first use, and saved with the fit."""
        if name not in self._derived:
            self._derived[name] = compute()
        return self._derived[name]

    def _note(self, notes: Notes) -> None:
        self._later_notes += [note for note in notes if note not in self._later_notes]
        notes.emit()

    @property
    def _notes(self) -> list[Note]:
        return [*self._spec.notes, *self._estimates.notes, *self._later_notes]

    @property
    def notes(self) -> list[str]:
        """Every warning and remark so far, as under the summary."""
        return [f"Warning: {note.text}" if note.category else note.text for note in self._notes]

    def _by_param(self, values: Array) -> pd.Series:
        return pd.Series(values, self.model.data.param_names, copy=True)

    def _by_equation(self, values: Array) -> pd.Series:
        return pd.Series(
            values, [equation.name for equation in self._spec.layout.equations], copy=True
        )

    @property
    def _column_index(self) -> pd.Index:
        return pd.Index(self._spec.column_labels)

    def _square(self, matrix: Array) -> pd.DataFrame:
        return pd.DataFrame(matrix, self._column_index, self._column_index, copy=True)

    def _matrix(self, by_pair: Array, diagonal: float) -> Array:
        return to_matrix(by_pair, len(self._spec.layout.columns), diagonal)

    def _z_table(self, alpha: float = 0.05) -> Array:
        return z_table(self._estimates.params, root(np.diag(self._estimates.cov)), alpha)

    @property
    def params(self) -> pd.Series:
        """Shared slopes, then each outcome's slopes and cut points."""
        return self._by_param(self._estimates.params)

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return self._by_param(self._z_table()[:, 1])

    @property
    def tvalues(self) -> pd.Series:
        """z statistics."""
        return self._by_param(self._z_table()[:, 2])

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values from the normal distribution."""
        return self._by_param(self._z_table()[:, 3])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals, in the columns 0 and 1."""
        return pd.DataFrame(self._z_table(alpha)[:, 4:], self.model.data.param_names)

    @property
    def nobs_by_equation(self) -> pd.Series:
        """The answers that each equation uses."""
        return self._by_equation(self._spec.nobs_by_equation)

    @property
    def levels(self) -> dict[str, list[Any]]:
        """The levels of each ordinal outcome, from lowest to highest."""
        return {
            outcome.name: list(outcome.levels) for outcome in self._spec.outcomes if outcome.levels
        }

    @property
    def rsquared_mz(self) -> pd.Series:
        """McKelvey-Zavoina R-squared: the share of the latent variance that x'b explains."""
        return self._by_equation(
            self._once("rsquared", lambda: rsquared(self._system, self._theta))
        )

    @property
    def fittedvalues(self) -> Any:
        """The linear index by row and outcome; NaN where a regressor is missing."""
        return self.model.predict(self._estimates.params, which="linpred")

    @property
    def resid_generalized(self) -> Any:
        """E(error | answer) by row and outcome; NaN where there is no answer in the fit."""
        system, model_data = self._system, self.model._model_data
        cells = np.hstack(list(system.source.map(system.at(self._theta).precise_residuals)))
        rows, responses = model_data.arrays.unit_rows(), model_data.arrays.responses
        values = np.full((len(responses), len(model_data.index)), np.nan)
        for (equation, wave), residuals in zip(system.columns, cells):
            seen = (rows[wave] >= 0) & equation.family.is_observed(responses[equation.outcome])[
                rows[wave]
            ]
            values[equation.outcome, rows[wave, seen]] = residuals[seen]
        names = (outcome.name for outcome in self._spec.outcomes)
        return by_outcome(self._spec, dict(zip(names, values)), model_data.index)

    @property
    def _rho(self) -> Array:
        if "rho" not in self._derived:
            self._derived["rho"] = rho = self._find_rho()
            self._note(_correlation_notes(self._spec.column_names, rho, self._system))
        return self._derived["rho"]

    @property
    def _rho_se(self) -> Array:
        self._rho  # noqa: B018  (its warnings explain any NaN here)
        return root(self._once("rho_variance", lambda: self._find_variance(None)))

    @property
    def error_corr(self) -> pd.DataFrame:
        """Correlations of the latent errors, by outcome or wave."""
        return self._square(self._matrix(self._rho, 1.0))

    @property
    def error_corr_se(self) -> pd.DataFrame:
        """Their standard errors, which include the uncertainty in slopes and cut points."""
        return self._square(self._matrix(self._rho_se, 0.0))

    @cached_property
    def _latent(self) -> LatentCorrelations:
        return LatentCorrelations(self._system, self._theta, self._rho)

    @property
    def polychoric(self) -> pd.DataFrame:
        """Correlations of the latent outcomes, with what the regressors contribute."""
        return self._square(
            self._matrix(self._once("polychoric", lambda: self._latent.values), 1.0)
        )

    @property
    def polychoric_se(self) -> pd.DataFrame:
        """Standard errors of ``polychoric``."""
        variance = self._once("polychoric_variance", lambda: self._find_variance(self._latent))
        return self._square(self._matrix(root(variance), 0.0))

    def nearest_corr(self, which: str = "error_corr") -> pd.DataFrame:
        """Return the valid correlation matrix nearest to ``error_corr`` or ``polychoric``.

        A matrix that is positive definite already is returned as it is. Otherwise a warning
        says how far it moved; the estimates themselves do not change.
        """
        check_choice("which", which, ("error_corr", "polychoric"))
        matrix, notes = getattr(self, which).to_numpy(), Notes()
        repaired = nearest_correlation(matrix)
        if not np.array_equal(repaired, matrix):
            moved = np.abs(repaired - np.nan_to_num(matrix)).max()
            notes.warn(
                CorrelationWarning,
                f"The nearest valid matrix to {which} was made; it moves no entry by more than "
                f"{moved:.3g}"
                + (", and unknown entries started at 0." if np.isnan(matrix).any() else "."),
            )
        self._note(notes)
        return self._square(repaired)

    @property
    def bse_exact(self) -> pd.Series:
        """Standard errors of the slopes from GLS, had the latent outcomes been seen."""

        def compute() -> Array:
            system, notes = self._system, Notes()
            variance, shrinkage = exact_variance(system, self._theta, self._matrix(self._rho, 1.0))
            if shrinkage:
                notes.warn(
                    CorrelationWarning,
                    f"For bse_exact the error correlations were shrunk by {shrinkage:.1%}, because "
                    "their matrix is indefinite or nearly singular.",
                )
            self._note(notes)
            return root(variance) * np.diag(system.standardizer.to_user)

        errors, layout = self._once("bse_exact", compute), self._spec.layout
        slopes = sorted({param for equation in layout.equations for param in equation.slopes})
        return pd.Series(errors[slopes], [layout.names[param] for param in slopes])

    _KEPT_WITHOUT_DATA: tuple[str, ...] = (
        "rsquared_mz",
        "error_corr_se",
        "polychoric",
        "polychoric_se",
        "bse_exact",
    )

    def remove_data(self) -> None:
        """Drop everything that has a value per row.

        Estimates, correlations, summaries, Wald tests and predictions for new data still work.
        """
        for name in self._KEPT_WITHOUT_DATA:
            getattr(self, name)
        self.model._remove_data()
        kept = self._derived, self._later_notes
        model, estimates = self.model, self._estimates
        self.__dict__.clear()
        Results.__init__(self, model, estimates, None)
        self._derived, self._later_notes = kept

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the fit to a file, as a pickle with a format version."""
        if remove_data:
            self.remove_data()
        save_pickle(self, fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Read a saved fit. Loading a pickle can run code: open only files you trust.

        Examples
        --------
        >>> import io, statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data, file = sm.datasets.anes96.load_pandas().data, io.BytesIO()
        >>> smc.suop("selfLR + PID ~ age", data).fit().save(file, remove_data=True)
        >>> smc.load(io.BytesIO(file.getvalue())).nobs
        944
        """
        results = load_pickle(fname)
        if not isinstance(results, Results):
            raise SpecificationError(
                f"The file holds a {type(results).__name__}, not a fit of this package."
            )
        return results

    def __getstate__(self) -> dict[str, Any]:
        return encode(
            model=self.model,
            estimates=self._estimates,
            clusters=self._clusters,
            derived=self._derived,
            notes=list(self._later_notes),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        contents = decode(state)
        Results.__init__(self, contents["model"], contents["estimates"], contents["clusters"])
        self._derived, self._later_notes = contents["derived"], Notes(contents["notes"])

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        model = f"{type(self.model).__name__} results for {self.model.data.ynames}"
        return f"<{model}: {self.nobs} units{state}>"

    initialize = not_applicable("results are complete when fit() returns them.")


def _correlation_notes(names: list[str], rho: Array, system: System) -> Notes:
    (first, second), joint = all_pairs(len(names)), system.source.overlap.units
    counts, notes = joint[first, second], Notes()
    rare = (counts > 0) & (counts < _RARELY_JOINT) & (2 * counts < np.diag(joint).max())
    for chosen, text in (
        (
            counts == 0,
            "were never observed together, so their correlation is NaN. Only data with both can "
            "give it.",
        ),
        (
            rare,
            f"were hardly ever observed together (under {_RARELY_JOINT} units), so their "
            "correlation is unreliable. Do not interpret it.",
        ),
        (
            has_empty_cell(system) & ~rare & (np.abs(rho) < 1 - 1e-3),
            "have an empty cell in their 2 x 2 table, so their correlation and its standard "
            "error are unreliable. Do not interpret them.",
        ),
        (
            np.abs(rho) == 1,
            "have a correlation at the boundary, reported as -1 or 1 with no standard error. "
            "Merge rare levels, drop one of the two, or try corr_method='pairwise'.",
        ),
    ):
        if chosen.any():
            pairs = (
                f"'{names[k]}' and '{names[m]}'" for k, m in zip(first[chosen], second[chosen])
            )
            notes.warn(CorrelationWarning, f"{listing(pairs, 5, quote=False)} {text}")
    matrix = to_matrix(rho, len(names), 1.0)
    if (smallest := smallest_eigenvalue(matrix)) < -1e-10:
        notes.warn(
            CorrelationWarning,
            f"The correlation matrix is indefinite (smallest eigenvalue {smallest:.3g}), as "
            "pairwise estimates can be. It is reported as estimated. nearest_corr() gives the "
            "nearest valid one, which moves no entry by more than "
            f"{np.abs(nearest_correlation(matrix) - matrix).max():.3g}.",
        )
    return notes
