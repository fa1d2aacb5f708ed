"""What fixed effects leave of a model: the units whose answer changes, and what varies in them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..._description.specification import lagged_outcomes
from ..._engine.problem import Problem
from ..._engine.screening.identification import cell_cause, collinear_among
from ..._formula.requests import Request
from ..._limits import MAX_CONDITIONAL_ROWS
from ..._messages import Notes, listing
from ..._special.chunks import run_starts
from ..._types import Array
from ...exceptions import DataError, DataWarning, SpecificationError

_ROUNDING = 1e-13  # of a regressor's largest value


class UnitRows(NamedTuple):
    """The answered rows of a model's one equation, sorted by independent unit and then by level."""

    rows: Array
    unit: Array  # numbered from zero
    level: Array
    starts: Array  # (units,)
    sizes: Array  # (units,)

    @classmethod
    def of(cls, problem: Problem) -> "UnitRows":
        """Sort the rows, from wide or long form."""
        arrays = problem.data.arrays
        rows, places = arrays.answered(problem.spec.layout.equations[0])
        unit, level = arrays.owner[places], arrays.responses[0][rows].astype(int)
        order = np.argsort(unit * (level.max() + 1) + level, kind="stable")
        starts = run_starts(unit := unit[order])
        return cls(rows[order], unit, level[order], starts, np.diff(starts, append=len(unit)))

    def regressors(self, problem: Problem) -> Array:
        """Return the (p, rows) regressors of the slopes."""
        pool, places = problem.data.arrays.regressors, problem.spec.layout.equations[0].regressors
        return np.array([pool[i][self.rows] for i in places], float).reshape(-1, len(self.rows))

    def within(self, x: Array) -> Array:
        """Return (p, rows) values less their means by unit."""
        x = x - x[:, self.starts].repeat(self.sizes, 1)  # so that a constant leaves exact zeros
        return x - (np.add.reduceat(x, self.starts, 1) / self.sizes).repeat(self.sizes, 1)


def check_requests(requests: Sequence[Request]) -> None:
    """Refuse all but one ordinal outcome without random effects."""
    first = requests[0]
    if len(requests) > 1:
        names = listing(request.name for request in requests)
        raise SpecificationError(f"feologit takes one outcome, but got {names}. Fit each alone.")
    if first.random:
        raise SpecificationError(
            "feologit takes no random effects: each unit of groups= has a fixed effect. Take them "
            "out of the formula, or use smf.mvoprobit."
        )
    if not first.family.has_levels:
        raise SpecificationError(
            f"feologit takes an ordinal outcome, which '{first.name}' is not. Give its levels "
            "without a marker, or use smf.mvoprobit with a random effect and the unit_mean() of "
            "each regressor."
        )


def changing_units(problem: Problem) -> Problem:
    """Leave out the units that give one answer throughout, and count them."""
    spec, data, found = problem.spec, problem.data, UnitRows.of(problem)
    name, old, notes = spec.outcomes[0].name, data.arrays, Notes(spec.notes)
    changes = found.level[found.starts] < found.level[found.starts + found.sizes - 1]
    if not changes.any():
        raise DataError(
            f"'{name}' does not change within any unit, so fixed effects explain all of it. Check "
            "that groups= identifies the units, and that they have several rows."
        )
    if (largest := found.sizes[changes].max()) > MAX_CONDITIONAL_ROWS:
        raise SpecificationError(
            f"A unit of groups= has {largest} rows; the limit is {MAX_CONDITIONAL_ROWS}. For units "
            "so large a dummy each does no harm: use smf.mvoprobit with distr='logit' and "
            f"C({spec.unit_column or 'unit'})."
        )
    if changes.all():
        return problem
    arrays = old.select(kept := np.flatnonzero(changes[old.owner]))
    if old.sampling is not None:
        arrays = replace(arrays, sampling=arrays.normalized(old.sampling[kept]))
    copies = old.weights_of(old.heads)[1]
    n_rows, n_left_out = int((copies * found.sizes)[changes].sum()), spec.nobs - arrays.nobs
    alone = int(copies[found.sizes == 1].sum())
    notes.inform(
        f"'{name}' never changes in {n_left_out} of {spec.nobs} units"
        + f" ({alone} of them have one row)" * bool(alone)
        + f". Their {spec.n_rows - n_rows} rows say nothing about the slopes, and are left out."
    )
    counts = {"nobs": arrays.nobs, "n_rows": n_rows, "nobs_by_equation": np.array([n_rows])}
    spec = replace(spec, **counts, n_left_out=n_left_out, notes=tuple(notes))  # type: ignore[arg-type]
    labels = tuple(compress(data.unit_labels or (), changes))
    return Problem(spec, replace(data, arrays=arrays, unit_labels=labels), problem.reader)


def varying_regressors(problem: Problem) -> Problem:
    """Drop the regressors that are constant within units, with a warning."""
    spec, found, notes = problem.spec, UnitRows.of(problem), Notes()
    x, outcome = found.regressors(problem), spec.outcomes[0].name
    if not len(x):
        raise SpecificationError(
            f"The model of '{outcome}' has no regressor, and fixed effects leave nothing else to "
            "estimate. Add one that varies within units."
        )
    if (varies := np.abs(found.within(x)).max(1) > _ROUNDING * np.abs(x).max(1)).all():
        return problem
    cause = (
        f"Regressor {listing(compress(spec.layout.names, ~varies))} is constant within each unit "
        f"whose '{outcome}' changes, so the fixed effects absorb it"
    )
    remedy = "For its slope use smf.mvoprobit with a random effect."
    if not varies.any():
        raise DataError(f"{cause}, and no other is left. Add one that varies. {remedy}")
    notes.warn(DataWarning, f"{cause}, and it was dropped. Remove it to silence this. {remedy}")
    notes.emit()
    layout = spec.layout.without(np.flatnonzero(~varies))
    return replace(problem, spec=replace(spec, layout=layout, notes=(*spec.notes, *notes)))


def refuse_unit_dummies(problem: Problem) -> None:
    """Refuse the unit as a factor, whose dummies are the fixed effects over again."""
    spec = problem.spec
    for column in spec.outcomes[0].design.columns:
        factor, *others = (spec.outcomes[0].design.factors[i] for i in column.factors)
        is_unit = list(factor.expression.columns) == [spec.unit_column]
        if is_unit and not others and len(factor.levels or ()) >= spec.nobs:
            raise SpecificationError(
                f"feologit gives each unit of '{spec.unit_column}' its effect already. Take "
                f"{column.term} out of the formula."
            )


def refuse_lagged_outcome(problem: Problem) -> None:
    """Refuse an earlier answer as a regressor."""
    for lag in lagged_outcomes(problem.spec):
        raise SpecificationError(
            f"{lag.name} is an earlier answer, which biases a fit with fixed effects however many "
            f"units there are. Remove it, or use smf.mvoprobit with initial({lag.argument.code}) "
            "and a random effect."
        )


def check_rank_within(problem: Problem) -> None:
    """Refuse regressors that are collinear once each unit's means are taken out."""
    found = UnitRows.of(problem)
    x = found.within(found.regressors(problem))
    if (involved := collinear_among(x @ x.T)).any():
        remedy = cell_cause(problem, np.flatnonzero(involved)) or (
            "Remove one of them. Age, for one, moves in step with the year and its dummies."
        )
        raise DataError(
            f"Regressors {listing(compress(problem.spec.layout.names, involved), 12)} are "
            f"collinear within the units whose '{problem.spec.outcomes[0].name}' changes. " + remedy
        )
