"""The methods of the results that make tables and plots."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ..._checks.on_request.validity import warn_of_residuals
from ..._estimators.base import Fit
from ..._messages import check_choice, listing, warn
from ..._postestimation.comparison import Comparison, compare_with_single_equations
from ..._postestimation.dependence.averaging import for_prediction
from ..._postestimation.effects.margins import plot_average_predictions
from ..._postestimation.residuals.views import plot_residuals
from ..._postestimation.summaries import (
    COMMON,
    full_summary,
    outcome_positions,
    tidy_frame,
    wide_summary,
)
from ..._report import plots
from ..._report.eform import COEF
from ..._report.layouts import ERROR_CORRELATIONS
from ..._report.report import Report
from ..._report.side_by_side import Style, chosen_terms
from ..._types import Axes, Figure, PerRow, Seed
from ...exceptions import InferenceWarning, NotApplicableError


class ReportMethods:
    """Part of `CoarsenedResults`."""

    _fit: Fit
    model: Any

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        outcomes: str | Sequence[str] | None = None,
        cuts: bool = True,
        corr: bool = True,
        eform: bool = False,
    ) -> Report:
        """Return the table of results; print it, or call as_html, as_latex or as_csv.

        Parameters
        ----------
        yname : str, optional
            Added to the title.
        xname : list of str, optional
            Other names for the parameters.
        title : str, optional
        alpha : float
            One minus the level of the confidence intervals.
        outcomes : list of str, optional
            Show only these, and the correlations among them.
        cuts, corr : bool
            Show the cut points, and the correlations.
        eform : bool
            Show slopes as ratios, with their tests and intervals from the log scale. Under
            ``distr="logit"`` exp(b) multiplies the odds of an answer above any level. Under
            ``"cloglog"`` exp(-b) multiplies the hazard of stopping at a level on the way up, and
            under ``"loglog"`` exp(b) that on the way down. Under ``"lognormal"`` exp(b) multiplies
            the median. What is no ratio stays a coefficient, and the notes say why.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> results = smc.suop("selfLR + PID ~ age", data).fit()
        >>> "cut1" in results.summary(outcomes="PID", cuts=False).as_text()
        False
        >>> logit = smc.mvoprobit("PID ~ age", data, distr="logit").fit()
        >>> "odds ratio" in logit.summary(eform=True).as_text()
        True
        """
        fit, names = self._fit, self.model.data.param_names if xname is None else list(xname)
        title = (title or fit.estimator.title(fit.spec)) + (f": {yname}" if yname else "")
        return full_summary(
            fit, type(self.model).__name__, title, names, alpha, outcomes, cuts, corr, eform
        )

    def summary_wide(
        self,
        stars: bool = True,
        *,
        eform: bool = False,
        digits: int | None = None,
        labels: Mapping[Any, str] | None = None,
        keep: str | Sequence[str] | None = None,
        drop: str | Sequence[str] | None = None,
        caption: str | None = None,
        label: str | None = None,
    ) -> Report:
        """Return the outcomes side by side, as a table for a paper.

        Parameters
        ----------
        stars : bool
        eform : bool
            Show ratios, as ``summary`` does, each over its 95% interval.
        digits : int, optional
            Decimals of all numbers. By default four, or more if a standard error needs them.
        labels : dict, optional
            What to print for some terms, outcomes and rows.
        keep, drop : list of str, optional
            The rows to show, in this order, or to leave out: names such as ``"age"``, whole
            factors such as ``"C(region)"``, or kinds such as ``"cut"`` and ``"corr"``. Only
            ``drop`` takes the correlations away.
        caption, label : str, optional
            With either, ``as_latex()`` gives a table environment. The caption is plain text.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> results = smc.suop("selfLR + PID ~ age + educ", data).fit()
        >>> table = results.summary_wide(digits=3, drop="cut", labels={"educ": "Schooling"})
        >>> "Schooling" in table.as_latex()
        True
        """
        style = Style(stars, digits, labels, keep, drop, caption, label)
        return wide_summary(self._fit, style, eform)

    def summary_frame(self, alpha: float = 0.05, *, eform: bool = False) -> pd.DataFrame:
        """Return a tidy frame with a line per parameter.

        Its columns are outcome, term, kind ("slope", "scale", "cut", "intercept", "sigma", "corr"
        or "sd"), coef, std_err, z, pvalue, ci_lower and ci_upper. A shared slope has the outcome
        "(common)". With ``eform``, as for ``summary``, a last column says which measure a line is
        in: "odds ratio", "hazard ratio", "median ratio", "scale ratio" or "coef".
        """
        return tidy_frame(self._fit, alpha, eform)

    def compare_ordered_model(self) -> Comparison:
        """Return ``OrderedModel`` fits beside this one: per equation, pooled over waves.

        A continuous outcome gets its own single-equation likelihood (OLS, tobit or interval
        regression). Those errors are the usual ones, or sandwiches under sampling weights or
        clusters.
        """
        return compare_with_single_equations(self._fit, type(self.model).__name__)

    def plot_coefs(
        self,
        alpha: float = 0.05,
        ax: Axes | None = None,
        *,
        outcomes: str | Sequence[str] | None = None,
        keep: str | Sequence[str] | None = None,
        drop: str | Sequence[str] | None = None,
        eform: bool = False,
    ) -> Figure:
        """Plot the slopes with confidence intervals, and return the figure.

        Parameters
        ----------
        alpha : float
        ax : Axes, optional
            Without it, more than six outcomes get a panel for each term.
        outcomes : list of str, optional
        keep, drop : list of str, optional
            Terms, as for ``summary_wide``.
        eform : bool
            Plot ratios, as for ``summary``, on a logarithmic axis. Slopes that give none are left
            out with a warning.
        """
        spec, frame = self._fit.spec, self.summary_frame(alpha, eform=eform)
        names = [COMMON, *(spec.outcomes[i].name for i in outcome_positions(spec, outcomes))]
        frame = frame[frame["kind"].isin(["slope", "scale"]) & frame["outcome"].isin(names)]
        terms = chosen_terms(dict(zip(frame["term"], frame["kind"])), keep, drop)
        if eform and (lacking := frame["term"].isin(terms) & (frame["measure"] == COEF)).any():
            warn(
                InferenceWarning,
                f"The plot leaves out {listing(frame.index[lacking], 5)}, which give no ratio. "
                "Plot them without eform=True, or choose others with outcomes= and keep=.",
            )
            frame = frame[~lacking]
            terms = [term for term in terms if term in frame["term"].to_numpy()]
        if not terms:
            raise NotApplicableError("The model has no slopes to plot.")
        return plots.coefficients(frame, terms, alpha, ax)

    def plot_corr(
        self, which: str = "error_corr", ax: Axes | None = None, *, order: str = "model"
    ) -> Figure:
        """Plot ``error_corr`` or ``polychoric`` as a heat map, and return the figure.

        With ``order="cluster"``, outcomes that correlate strongly, in either sign, are neighbours.
        """
        check_choice("which", which, ("error_corr", "polychoric"))
        title = ERROR_CORRELATIONS if which == "error_corr" else "Polychoric correlations"
        return plots.heat_map(
            getattr(self, which).to_numpy(), self._fit.spec.column_names, title, ax, order
        )

    def plot_predictions(
        self, variable: str, outcome: str | None = None, alpha: float = 0.05, ax: Axes | None = None
    ) -> Figure:
        """Plot an outcome's average predictions along a variable, and return the figure.

        Every row of the fit is given each value in turn. ``outcome`` defaults to the first one.
        """
        return plot_average_predictions(
            for_prediction(self._fit, "average"), variable, outcome, alpha, ax
        )

    def plot_residuals(
        self,
        variable: PerRow | None = None,
        outcome: str | Sequence[str] | None = None,
        *,
        kind: str = "quantile",
        bins: int = 10,
        alpha: float = 0.05,
        seed: Seed = 0,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the residuals of each outcome, or its shares, and return the figure.

        Grey points are those of ``resid_quantile``, thinned to 1,500. The coloured marks average
        over all possible draws, with the fit's weights, and their intervals follow its design. A
        mean away from zero shows a missing term, and a root mean square away from one unequal
        variance. A wrong link bends both along ``"linpred"``.

        Parameters
        ----------
        variable : str or array_like, optional
            A column of the data, in the model or not; values by row; or ``"linpred"``, the linear
            index. Without it residuals are set against the normal, and shares are of all rows.
        outcome : str or list of str, optional
            By default all.
        kind : {"quantile", "shares"}
            With "shares", each level's observed share stands beside its predicted one; along a
            variable, the shares at or below each level.
        bins : int
            How many groups of like size a numeric variable is cut into.
        alpha : float
        seed : int or Generator, optional
        ax : Axes, optional
            For one outcome.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> figure = smc.suop("PID ~ selfLR", data).fit().plot_residuals("age")
        >>> figure.axes[0].get_xlabel()
        'age'
        """
        warn_of_residuals(self._fit)
        return plot_residuals(self._fit, variable, outcome, kind, bins, alpha, seed, ax)
