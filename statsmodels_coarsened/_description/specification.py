"""What a model knows beyond its arrays: names, levels, formulas and where its rows came from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from .._data.labels import match_labels
from .._data.panel.index import PanelIndex
from .._data.variables import Variable
from .._dependence.effects.structure import RandomEffects
from .._expressions.expression import Expression
from .._families.base import Family
from .._formula.designs import Design
from .._formula.factors import Factor
from .._formula.panel_columns import PanelColumn
from .._messages import Note, listing, warn
from .._types import Array, Formula, Label
from ..exceptions import DataWarning
from .layout import EVERY_WAVE, Equation, Layout


@dataclass(frozen=True)
class Outcome:
    """One variable on the left side, with the design that explains it."""

    name: str
    family: Family
    levels: tuple[Label, ...]  # empty unless its family has levels
    arguments: dict[str, Expression]  # by role
    design: Design
    offset: str | bool  # a column's name, or whether one was given as an array
    parents: tuple[int, ...]  # the outcomes among its regressors
    remark: str = ""  # for the summary: its value labels, or how much is censored

    @property
    def _limits(self) -> dict[str, Expression]:
        return {role: e for role, e in self.arguments.items() if role in self.family.limit_roles}

    @property
    def limit_columns(self) -> list[str]:
        """The columns that the limits on what is seen are made from."""
        return [name for expression in self._limits.values() for name in expression.columns]

    @property
    def other_inputs(self) -> list[str]:
        """The columns that act on its predictions as an offset or a limit."""
        return [*([self.offset] if isinstance(self.offset, str) else []), *self.limit_columns]

    def limits(self, variables: Mapping[str, Variable], n_rows: int) -> Array | None:
        """Return the (2, n) limits on what is seen, if it has any."""
        arguments = {role: e.evaluate(variables, n_rows) for role, e in self._limits.items()}
        return self.family.limits(arguments, self.name, n_rows)


@dataclass(frozen=True)
class Specification:
    """The description of a model. It holds nothing by row, so it outlives `remove_data`."""

    formula: Formula | None  # None for a model from arrays
    outcomes: tuple[Outcome, ...]
    layout: Layout
    equation_levels: tuple[Array, ...]  # per equation, which of its outcome's levels it has
    waves: tuple[Label, ...] | None  # None unless a panel in wide form
    index: PanelIndex
    nobs: int
    n_rows: int
    nobs_by_equation: Array
    weights: tuple[str, ...]  # "frequency", "sampling"
    notes: tuple[Note, ...]
    interface: str  # one of INTERFACES
    na_values: dict[str, tuple[Label, ...]]  # by column
    is_panel: bool  # whether groups= was given; in long form it has no `waves`
    time_unit: str  # in which dates count, for a structure that fades with time
    derived: tuple[PanelColumn, ...]
    n_left_out: int = 0  # units, beyond `nobs`, that tell the estimator nothing
    slope_design: Design | None = None  # of the random slopes, unless they are one plain column

    @property
    def random(self) -> RandomEffects | None:
        """The random effects, if the model has any."""
        return self.layout.dependence.effects

    @property
    def slope_variables(self) -> list[str]:
        """The columns of the data that random slopes are made from."""
        if self.slope_design is not None:
            return self.slope_design.variables
        return [] if self.random is None else self.random.slopes

    @property
    def is_recursive(self) -> bool:
        """Whether one outcome is a regressor of another."""
        return any(outcome.parents for outcome in self.outcomes)

    @property
    def remark_on_offsets(self) -> str:
        """What a reader of R-squared or polychoric must know, if there are offsets."""
        names = [outcome.name for outcome in self.outcomes if outcome.offset]
        return bool(names) * (
            f"R-squared and polychoric leave the offset out of the latent outcome of "
            f"{listing(names, 5)}. To count it, make it a regressor instead."
        )

    @property
    def is_long(self) -> bool:
        """Whether the rows are nested in groups, and not arranged by wave."""
        return self.waves is None and self.has_groups

    @property
    def has_groups(self) -> bool:
        """Whether an independent unit may have several rows, in either form."""
        return (self.is_panel and not self.layout.dependence.ways) or self.random is not None

    @property
    def varies_by_wave(self) -> bool:
        """Whether some cut points or slopes belong to one wave."""
        equations = self.layout.equations
        by_wave = any((e.slope_waves != EVERY_WAVE).any() for e in equations)
        return by_wave or len(equations) > len(self.outcomes)

    @property
    def wave_column(self) -> str | None:
        """The column that picks a row's parameters, if some belong to one wave."""
        return self.index.time if self.varies_by_wave else None

    @property
    def unit_column(self) -> str | None:
        """The column that names the independent units."""
        return self.index.groups if self.random is None else self.random.group

    @property
    def is_plain_panel(self) -> bool:
        """Whether it is a panel of one outcome, whose labels leave the outcome out."""
        return self.is_panel and len(self.outcomes) == 1

    @property
    def column_labels(self) -> list[Label]:
        """Each column's label in `error_corr`: an outcome, a wave, or a pair of both."""
        cells = [(self.outcomes[e.outcome].name, wave) for e, wave in self.layout.columns]
        if self.waves is None:
            return [name for name, _ in cells]
        if self.is_plain_panel:
            return [self.waves[wave] for _, wave in cells]
        return [(name, self.waves[wave]) for name, wave in cells]

    @property
    def column_names(self) -> list[str]:
        """The column labels as text."""
        return [
            f"{label[0]}[{label[1]}]" if isinstance(label, tuple) else str(label)
            for label in self.column_labels
        ]

    def without_rows(self, n_rows: int) -> "Specification":
        """Return a copy that does not save the caller's objects if they hold `n_rows` rows."""

        def strip(expression: Expression) -> Expression:
            large = [name for name, held in expression.captured.items() if held.holds_rows(n_rows)]
            for name in large:
                warn(
                    DataWarning,
                    f"'{name}' in the formula holds data by row, so it will not be saved. Define "
                    "it again before you predict from the saved fit.",
                )
            unsaved = {name: expression.captured[name].unsaved() for name in large}
            return replace(expression, captured=expression.captured | unsaved)

        outcomes = []
        for outcome in self.outcomes:
            factors = (replace(f, expression=strip(f.expression)) for f in outcome.design.factors)
            design = replace(outcome.design, factors=tuple(factors))
            arguments = {role: strip(e) for role, e in outcome.arguments.items()}
            outcomes.append(replace(outcome, design=design, arguments=arguments))
        derived = tuple(replace(column, argument=strip(column.argument)) for column in self.derived)
        return replace(self, outcomes=tuple(outcomes), derived=derived)

    def df_resid(self, n_params: int) -> int:
        """Return the number of answers less that of the free parameters, and at least one."""
        n_params -= self.layout.restriction.count
        return max(int(self.nobs_by_equation.sum()) - n_params, 1)

    def equations_of(self, outcome: int) -> list[tuple[Equation, Array]]:
        """Return an outcome's equations, each with the positions of its levels in the outcome's."""
        pairs = zip(self.layout.equations, self.equation_levels)
        return [(equation, levels) for equation, levels in pairs if equation.outcome == outcome]

    def level_positions(self, equation: Equation) -> Array:
        """Return the positions of an equation's levels among those of its outcome."""
        return next(levels for e, levels in self.equations_of(equation.outcome) if e is equation)

    def levels_of(self, equation: Equation) -> list[Label]:
        """Return the labels of the levels that an equation has."""
        return [self.outcomes[equation.outcome].levels[i] for i in self.level_positions(equation)]


def levels_behind(spec: Specification, factor: Factor) -> list[Label]:
    """Return a factor's levels in the order of the outcome whose lag or initial value it is.

    Return none for other factors, and for one whose coding the user has stated.
    """
    name = factor.expression.code.removeprefix("C(")
    for column in spec.derived if factor.levels else ():
        if name in (column.name, f"{column.name})") and column.argument.is_column:
            for outcome in spec.outcomes:
                source = outcome.arguments.get("value")
                if source and source.is_column and source.columns == column.argument.columns:
                    levels = factor.levels or ()
                    return [levels[i] for i in match_labels(outcome.levels, levels) if i >= 0]
    return []


def lagged_outcomes(spec: Specification, function: str = "lag") -> list[PanelColumn]:
    """Return the calls of a panel function whose argument is made from an outcome."""
    sources = {
        name
        for outcome in spec.outcomes
        for role, expression in outcome.arguments.items()
        if role not in outcome.family.limit_roles
        for name in expression.columns
    }
    return [c for c in spec.derived if c.function == function and sources & set(c.argument.columns)]
