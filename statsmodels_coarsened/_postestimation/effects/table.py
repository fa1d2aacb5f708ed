"""The one kind of object that margins, marginal effects and treatment effects return."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.stats.contrast import ContrastResults

from ..._families.base import is_collection
from ..._messages import listing, suggestion
from ..._report.effect_plots import plot_effects
from ..._report.layouts import estimates_table
from ..._report.report import Report
from ..._report.side_by_side import Section, Style, side_by_side
from ..._report.table import Table
from ..._storage.public import Saved
from ..._types import Array, Axes, Figure, Label
from ..._variance.contrasts import Combinations, Hypothesis, read_constraint
from ..._variance.intervals import STATISTICS, standard_errors, z_table
from ...exceptions import NotApplicableError, SpecificationError
from ..prediction import interval

# Columns of the frames, which a variable of that name must not take.
RESERVED = ("outcome", "level", "term", "row", "predicted", "dydx", "effect", *STATISTICS)


class Heading(NamedTuple):
    """The words around a table of effects."""

    title: str
    column: str  # of the values, in a frame
    symbol: str  # above them, in a summary
    notes: Sequence[str]


class Estimated(NamedTuple):
    """Some functions of the parameters."""

    values: Array  # (m,)
    gradient: Array | None  # (m, parameters); None if they have no standard errors
    params_cov: Array
    df: float

    def combined(self, matrix: Array | sparse.csr_array, less: Array | float = 0.0) -> "Estimated":
        """Return linear combinations. A value that one leaves out may be unknown."""
        matrix = sparse.csr_array(matrix)
        gradient = None if self.gradient is None else matrix @ self.gradient
        return self._replace(values=matrix @ self.values - less, gradient=gradient)

    def hypotheses(self, matrix: Array, constants: Array) -> Combinations:
        """Return both sides of R values = q."""
        found = self.combined(matrix)
        return Combinations(found.values, found.cov(), constants, self.df, 1e9)

    def cov(self, diagonal: bool = False) -> Array:
        """Return their covariance by the delta method; NaN where an unknown variance enters."""
        if self.gradient is None:
            return np.full((len(self.values),) * (2 - diagonal), np.nan)
        blank = np.where(
            self.gradient[:, np.isnan(np.diag(self.params_cov))].any(axis=1), np.nan, 0.0
        )
        through = self.gradient @ np.nan_to_num(self.params_cov)
        if diagonal:
            return (through * self.gradient).sum(axis=1) + blank
        return through @ self.gradient.T + blank + blank[:, None]


class Effects(Saved):
    """Averages with delta-method errors, one to a row.

    ``margins``, ``get_margeff``, ``treatment_effect`` and ``get_nlfun`` return it. The errors take
    the regressors as fixed, and follow the fit's weights, clusters and strata.

    Attributes
    ----------
    margeff, margeff_se : Series
        The values and their standard errors, indexed by the labels of the rows.
    names : list of str
        One for each row, for use in hypotheses.
    notes : list of str

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> found = smc.suop("vote ~ age + educ", data).fit().margins(at={"age": [30, 70]})
    >>> found.summary_frame().query("level == 1")["predicted"].round(2).tolist()
    [0.38, 0.46]
    """

    def __init__(
        self,
        keys: pd.DataFrame,
        found: Estimated,
        heading: Heading,
        captions: Array,
        is_probability: Array,
    ) -> None:
        self._keys = keys.reset_index(drop=True).infer_objects()
        self._found = found
        self._heading = heading
        self._captions, self._is_probability = captions, is_probability
        self._errors, self.notes = standard_errors(found.cov(diagonal=True)), list(heading.notes)

    def _series(self, values: Array, name: str) -> pd.Series:
        return self._keys.assign(**{name: values.copy()}).set_index(list(self._keys))[name]

    @cached_property
    def margeff(self) -> pd.Series:
        return self._series(self._found.values, self._heading.column)

    @cached_property
    def margeff_se(self) -> pd.Series:
        return self._series(self._errors, "std_err")

    def _stubs(self) -> list[str]:
        """Return the words that tell each row from the others of its outcome and level."""
        keys = self._keys.drop(columns=["outcome", "level"], errors="ignore")
        words = [
            [str(v) if name == "term" else f"{name}={shown_value(v)}" for v in keys[name]]
            for name in keys
        ]
        return [", ".join(row) for row in zip(*words)] if words else [""] * len(keys)

    @property
    def names(self) -> list[str]:
        return [
            ": ".join(filter(None, words)) for words in zip(self._captions.tolist(), self._stubs())
        ]

    @property
    def _df(self) -> Array:
        return np.full(len(self._keys), self._found.df)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the labels of each row, its value, and std_err, z, pvalue, ci_lower and ci_upper.

        The interval of a predicted probability is made on the logit scale, within [0, 1].
        """
        values, df = self._found.values, self._df
        numbers = z_table(values, self._errors, alpha, df)
        if self._heading.column == "predicted":
            at = self._is_probability
            numbers[at, 4:] = interval(values[at], self._errors[at], alpha, df[at], True).T
        return self._keys.assign(**dict(zip([self._heading.column, *STATISTICS], numbers.T)))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the two ends of each row's interval."""
        return self.summary_frame(alpha)[["ci_lower", "ci_upper"]].to_numpy()

    def cov(self) -> pd.DataFrame:
        """Return the covariance of all rows, labelled by ``names``."""
        self._refuse_without_cov()
        return pd.DataFrame(self._found.cov(), self.names, self.names)

    @property
    def _is_by_row(self) -> bool:
        return self._found.gradient is None and bool(np.isnan(self._errors).all())

    def _refuse_without_cov(self) -> None:
        self._refuse_by_row()
        if self._found.gradient is None:
            raise NotApplicableError(
                "These effects were stored by release 0.1.0, which kept no covariances. Call "
                "get_margeff() on the fit again."
            )

    def _refuse_by_row(self) -> None:
        if self._is_by_row:
            raise NotApplicableError(
                "Effects by row have no standard errors. Use summary_frame(), or give one row as "
                "exog=."
            )

    def _combinations(self, hypothesis: Hypothesis) -> Combinations:
        self._refuse_without_cov()
        return self._found.hypotheses(*read_constraint(self.names, hypothesis))

    def t_test(self, r_matrix: Hypothesis, use_t: bool | None = None) -> ContrastResults:
        """Test each of some linear hypotheses: a matrix over the rows, or text in ``names``."""
        return self._combinations(r_matrix).t_test(use_t)

    def wald_test(self, r_matrix: Hypothesis | None = None) -> ContrastResults:
        """Test linear hypotheses jointly; by default that all rows are zero."""
        found = self._combinations(np.eye(len(self._keys)) if r_matrix is None else r_matrix)
        # The levels of an outcome add up, so some hypotheses follow from the others.
        sd = np.sqrt(np.diag(found.cov)).clip(1e-100)
        if not np.isnan(sd).any():
            values, vectors = np.linalg.eigh(found.cov / np.outer(sd, sd))
            basis = vectors[:, values > 1e-9].T / sd
            found = found._replace(
                values=basis @ found.values,
                cov=basis @ found.cov @ basis.T,
                constants=basis @ found.constants,
            )
        return found.wald_test(scalar=True)

    def _default_column(self) -> str:
        """Return the first column of a setting or a group that still has several values."""
        others = self._keys.drop(columns=["outcome", "level", "term"], errors="ignore")
        if not (varying := [name for name in others if others[name].nunique() > 1]):
            raise SpecificationError(
                "No variable of at= or by= has several values. Name one of "
                f"{listing(self._keys)}, or give a matrix."
            )
        return varying[0]

    def contrast(
        self, over: Hypothesis | None = None, reference: Label | None = None, pairwise: bool = False
    ) -> "Effects":
        """Return differences between rows. A contrast of a contrast is a second difference.

        Parameters
        ----------
        over : str or array_like, optional
            A column of ``summary_frame``, such as a variable of ``at`` or ``by``; by default the
            first of those. Rows that agree in all other columns are compared. Or linear
            combinations, as ``t_test`` takes them.
        reference : optional
            The value that the others are compared with; by default the first.
        pairwise : bool
            Compare all pairs of values.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> results = smc.suop("vote ~ age * educ", data).fit()
        >>> found = results.margins(at={"age": [30, 70], "educ": [3, 6]}, event={"vote": 1})
        >>> found.contrast("age").contrast("educ").names
        ['P(vote = 1): age=70 - 30, educ=6 - 3']
        """
        if not self._is_by_row:
            self._refuse_without_cov()
        over = self._default_column() if over is None else over
        heading = self._heading._replace(
            title=f"Contrasts of {self._heading.title.removeprefix('Contrasts of ')}"
        )
        if not isinstance(over, str) or over not in self._keys:
            if isinstance(over, str) and over.isidentifier() and over not in self.names:
                raise SpecificationError(
                    f"'{over}' is not a column. {suggestion(over, self._keys)}"
                )
            matrix, constants = read_constraint(self.names, over)
            keys = pd.DataFrame({"term": [f"c{i}" for i in range(len(matrix))]})
            return self._contrasts(matrix, constants[:, 0], keys, heading, np.full(len(keys), ""))

        ends, starts = self._pairs(over, reference, pairwise)
        each = sparse.identity(len(self._keys), format="csr")
        keys, captions = self._keys.iloc[ends].copy(), self._captions[ends]
        values = [shown_value(value, bracketed=True) for value in self._keys[over]]
        keys[over] = [f"{values[end]} - {values[start]}" for end, start in zip(ends, starts)]
        if over in ("outcome", "level"):
            captions = np.array(
                [f"{end} - {start}" for end, start in zip(captions, self._captions[starts])]
            )
        return self._contrasts(each[ends] - each[starts], 0.0, keys, heading, captions)

    def _contrasts(
        self,
        matrix: Array | sparse.csr_array,
        constants: Array | float,
        keys: pd.DataFrame,
        heading: Heading,
        captions: Array,
    ) -> "Effects":
        found = self._found.combined(matrix, constants)
        return Effects(keys, found, heading, captions, np.zeros(len(keys), bool))

    def _pairs(
        self, over: str, reference: Label | None, pairwise: bool
    ) -> tuple[list[int], list[int]]:
        """Return the two sides of each pair of rows that differ in one column only."""
        values, others = self._keys[over].tolist(), self._keys.drop(columns=over)
        sets: dict[Hashable, list[int]] = {}
        for row, key in enumerate(
            others.itertuples(index=False) if others.shape[1] else [()] * len(values)
        ):
            sets.setdefault(tuple(key), []).append(row)
        pairs = []
        for rows in sets.values():
            first = (
                rows[:1] if reference is None else [row for row in rows if values[row] == reference]
            )
            if pairwise:
                pairs += [(end, start) for start, end in itertools.combinations(rows, 2)]
            else:
                pairs += [(end, start) for start in first for end in rows if end != start]
        if not pairs:
            raise SpecificationError(
                f"No two rows differ in '{over}' alone, with the reference among them. Its values "
                f"are {listing(dict.fromkeys(values))}."
            )
        return [end for end, _ in pairs], [start for _, start in pairs]

    def _table(self, stubs: Sequence[str], numbers: Array, alpha: float, caption: str) -> Table:
        symbol = self._heading.symbol
        return estimates_table(stubs, numbers, alpha, self._found.df, [caption], heading=symbol)

    def summary(self, alpha: float = 0.05) -> Report:
        """Return a table for each outcome and level, with tests and intervals."""
        self._refuse_by_row()
        frame, stubs, captions = self.summary_frame(alpha), np.array(self._stubs()), self._captions
        if not stubs[0]:  # each level has a single row
            stubs, captions = captions, frame["outcome"].to_numpy()
        numbers = frame.drop(columns=list(self._keys)).to_numpy()
        tables = [
            self._table(stubs[rows].tolist(), numbers[rows], alpha, caption)
            for caption in dict.fromkeys(captions.tolist())
            for rows in [captions == caption]
        ]
        return Report(self._heading.title, tables, self.notes)

    def summary_wide(
        self,
        stars: bool = True,
        *,
        digits: int | None = None,
        labels: Mapping[Any, str] | None = None,
        keep: str | Sequence[str] | None = None,
        drop: str | Sequence[str] | None = None,
        caption: str | None = None,
        label: str | None = None,
    ) -> Report:
        """Return a compact table: the variables down the side, and the levels across.

        The options are those of the ``summary_wide`` of the results.
        """
        self._refuse_by_row()
        frame = self.summary_frame().rename(columns={self._heading.column: "coef"})
        frame = frame.assign(kind="slope").set_axis(
            [stub or self._heading.symbol for stub in self._stubs()]
        )
        outcomes, levels = (
            np.array([str(v) for v in frame.get(name, [""] * len(frame))])
            for name in ("outcome", "level")
        )
        style, title = Style(stars, digits, labels, keep, drop, caption, label), self._heading.title
        # Outcomes with the same levels share a table.
        by_levels: dict[tuple[str, ...], list[Section]] = {}
        for outcome in dict.fromkeys(outcomes.tolist()):
            columns = {
                level: frame[(outcomes == outcome) & (levels == level)]
                for level in dict.fromkeys(levels[outcomes == outcome].tolist())
            }
            by_levels.setdefault(tuple(columns), []).append(Section(outcome, columns, {}))
        return side_by_side(title, by_levels, self.notes, style)

    def __repr__(self) -> str:
        return repr(self.summary_frame() if self._is_by_row else self.summary())

    def _repr_html_(self) -> str | None:
        return None if self._is_by_row else self.summary().as_html()

    def plot(
        self,
        x: str | None = None,
        by: str | None = None,
        *,
        outcome: str | Sequence[str] | None = None,
        level: Label | Sequence[Label] | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the values with their intervals, and return the figure.

        Parameters
        ----------
        x, by : str, optional
            The columns of ``summary_frame`` along the axis, and in colour. By default the first
            variable of ``at`` or ``by``, and the next. What else varies gets a panel each.
        outcome, level : optional
            Show only these.
        alpha : float
        ax : Axes, optional
            Draw everything into these axes.
        """
        self._refuse_by_row()
        frame, kept = self.summary_frame(alpha), np.ones(len(self._keys), dtype=bool)
        for name, wanted in (("outcome", outcome), ("level", level)):
            if wanted is not None:
                listed = list(wanted) if is_collection(wanted) else [wanted]  # type: ignore[call-overload]
                if unknown := [value for value in listed if value not in list(frame.get(name, ()))]:
                    raise SpecificationError(
                        f"There is no {name} {unknown[0]!r}. "
                        f"{suggestion(unknown[0], dict.fromkeys(frame.get(name, ())))}"
                    )
                kept &= [value in listed for value in frame[name]]
        for name in filter(None, (x, by)):
            if name not in self._keys:
                raise SpecificationError(
                    f"'{name}' is not a column. {suggestion(name, self._keys)}"
                )
        is_contrast = self._heading.title.startswith("Contrasts")
        is_level = self._heading.column == "predicted" and not is_contrast
        shown = (
            frame[kept]
            .assign(caption_=self._captions[kept])
            .rename(columns={self._heading.column: "value_"})
        )
        return plot_effects(
            shown, list(self._keys), x, by, self._heading.symbol, not is_level, alpha, ax
        )


def shown_value(value: object, bracketed: bool = False) -> str:
    """Return a value as a label shows it."""
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    return f"({text})" if bracketed and " - " in text else text
