"""The role of each variable, and the parameters that lavaan's ``sem`` adds to a text."""

import graphlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..._messages import listing
from ...exceptions import SpecificationError
from ..variables import Variables
from .syntax import Statement, refuse


class Roles(NamedTuple):
    """The variables of a text."""

    factors: list[str]  # each after the factors that measure it
    outcomes: list[str]
    covariates: list[str]  # only ever regressors, and so conditioned on


def _distinct(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))


def find_roles(statements: Sequence[Statement]) -> Roles:
    """Sort the variables into factors, outcomes and covariates."""
    loadings = [s for s in statements if s.op == "=~"]
    factors = _distinct(s.lhs for s in loadings)
    below = {f: [s.rhs for s in loadings if s.lhs == f and s.rhs in factors] for f in factors}
    try:
        factors = list(graphlib.TopologicalSorter(below).static_order())
    except graphlib.CycleError as error:
        raise SpecificationError(
            f"The factors {listing(_distinct(error.args[1]))} measure each other in a cycle. "
            "Write feedback with ~."
        ) from None
    modelled = [s.rhs for s in loadings] + [s.lhs for s in statements]
    modelled += [s.rhs for s in statements if s.op == "~~"]
    known = set(modelled)
    covariates = _distinct(s.rhs for s in statements if s.op == "~" and s.rhs not in known)
    return Roles(factors, [name for name in _distinct(modelled) if name not in factors], covariates)


def _check(statement: Statement, n_cuts: dict[str, int], is_delta: bool, n_groups: int) -> None:
    """Refuse a statement that does not suit its variables."""
    name, op, line = statement.lhs, statement.op, statement.line
    for modifier in (statement.values, statement.labels, statement.starts):
        if len(modifier) not in (0, 1, n_groups):
            has = f"there are {n_groups} groups" if n_groups > 1 else "the model has no by="
            refuse(line, f"c(...) has {len(modifier)} entries, but {has}. Give one for each group.")
    if op in ("|", "~*~") and not n_cuts.get(name):
        refuse(line, f"'{name}' is not ordinal, so {op} does not apply. Remove the line.")
    if op == "|" and int(statement.rhs[1:]) > n_cuts[name]:
        refuse(line, f"'{name}' has only {n_cuts[name]} thresholds.")
    if op == "~*~" and not is_delta:
        refuse(line, "Scale factors belong to parameterization='delta'. Use ~~ for the variance.")
    if op == "~*~" and any(value <= 0 for value in statement.values):
        refuse(line, "A scale factor must be positive.")
    is_variance = op == "~~" and name == statement.rhs
    if is_delta and is_variance and n_cuts.get(name) and (statement.values or statement.labels):
        refuse(
            line,
            f"The residual variance of the ordinal '{name}' follows from the other parameters. To "
            "fix or label it, pass parameterization='theta'.",
        )


def _by_column(statement: Statement, variables: Variables) -> list[Statement]:
    """Give a regression on a categorical covariate a slope for each dummy."""
    columns = [c for c, s in zip(variables.covariates, variables.sources) if s == statement.rhs]
    if len(columns) > 1 and statement.labels:
        refuse(
            statement.line,
            f"'{statement.rhs}' has {len(columns)} dummies, which one label would tie. Make a "
            "column for each, and label those.",
        )
    is_covariate = statement.op == "~" and columns
    return [replace(statement, rhs=column) for column in columns] if is_covariate else [statement]


def _defaults(
    stated: Sequence[Statement], factors: Sequence[str], variables: Variables, is_delta: bool
) -> Iterator[Statement]:
    """Yield each parameter that a model has unless its text says otherwise."""
    n_cuts = dict(zip(variables.outcomes, variables.n_cuts))
    names = [*variables.outcomes, *factors]
    indicators = {f: [s.rhs for s in stated if s.op == "=~" and s.lhs == f] for f in factors}
    measuring = list(itertools.chain(*indicators.values()))
    regressed = _distinct(s.lhs for s in stated if s.op == "~")
    regressors = {s.rhs for s in stated if s.op == "~"}
    exogenous = [f for f in factors if f not in measuring and f not in regressed]
    final = [name for name in regressed if name not in measuring and name not in regressors]
    final.sort(key=lambda name: name not in factors)
    for members in (exogenous, final):
        yield from (Statement(a, "~~", b) for a, b in itertools.combinations(members, 2))
    for name in names:
        is_alone = name in n_cuts and [name] in indicators.values() and measuring.count(name) == 1
        fixed = (1.0,) if n_cuts.get(name) else (0.0,) if is_alone else ()
        yield Statement(name, "~~", name, values=fixed)
    for name in names:
        yield Statement(name, "~1", "", values=() if n_cuts.get(name) == 0 else (0.0,))
    for name, count in n_cuts.items():
        yield from (Statement(name, "|", f"t{j + 1}") for j in range(count))
    for name in (name for name, count in n_cuts.items() if count and is_delta):
        yield Statement(name, "~*~", name, values=(1.0,))


def with_defaults(
    statements: Sequence[Statement], variables: Variables, is_delta: bool, std_lv: bool
) -> list[Statement]:
    """Return every parameter of one group. One whose value is a default has no `line`."""
    n_cuts, factors = (
        dict(zip(variables.outcomes, variables.n_cuts)),
        find_roles(statements).factors,
    )
    rows: dict[tuple[str, ...], Statement] = {}
    scaled = set(factors if std_lv else ())
    for statement in statements:
        _check(statement, n_cuts, is_delta, variables.n_groups)
        if statement.op == "=~" and statement.lhs not in scaled:
            scaled.add(statement.lhs)
            if not statement.values:
                statement = replace(statement, values=(1.0,), line="")
        rows |= {each.key: each for each in _by_column(statement, variables)}
    for default in _defaults(statements, factors, variables, is_delta):
        if std_lv and default.op == "~~" and default.lhs == default.rhs and default.lhs in factors:
            default = replace(default, values=(1.0,))
        rows.setdefault(default.key, default)
    return list(rows.values())
