"""What the exponential of each slope means: a ratio of odds, of hazards, of medians, or nothing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._messages import listing
from .layout import Equation
from .specification import Specification


class Meaning(NamedTuple):
    """exp(sign * parameter) is a ratio of the kind `measure`. A sign of zero makes no ratio."""

    measure: str = "coef"
    sign: int = 0
    remarks: tuple[str, ...] = ()  # what a reader must know, in whole sentences


_SCALE = Meaning(
    "scale ratio", 1, ("A scale ratio multiplies the standard deviation of the error.",)
)
_OF_MEDIANS = Meaning("median ratio", 1, ("A median ratio multiplies the outcome's median.",))


def _of_location(spec: Specification, equation: Equation) -> Meaning:
    """Return what a shift of y* multiplies: the quantity whose log is linear in a cut point."""
    distribution, t = equation.distribution, np.array([-1.0, 0.0, 0.5])
    if not equation.family.has_levels:  # odds and hazards would depend on sigma too
        return _OF_MEDIANS if np.allclose(distribution.from_latent(t), np.exp(t)) else Meaning()
    name, levels = spec.outcomes[equation.outcome].name, spec.levels_of(equation)
    odds = "An odds ratio multiplies the odds of an answer above any given level."
    upward, downward = (
        f"A hazard ratio of '{name}' multiplies the hazard of stopping at a level, going {way}."
        for way in ("up", "down")
    )
    if len(levels) == 2:
        upward, downward = (
            f"A hazard ratio of '{name}' is that of the event {event!r}. For that of {other!r} use "
            f"distr='{link}'."
            for event, other, link in ((*levels, "loglog"), (*levels[::-1], "cloglog"))
        )
    with np.errstate(all="ignore"):
        below = distribution.cdf(t)
        candidates = [
            (np.log(below / (1 - below)), Meaning("odds ratio", 1, (odds,))),
            (np.log(-np.log1p(-below)), Meaning("hazard ratio", -1, (upward,))),
            (-np.log(-np.log(below)), Meaning("hazard ratio", 1, (downward,))),
        ]
        linear = (each for logs, each in candidates if np.allclose(np.diff(logs), np.diff(t)))
        return next(linear, Meaning())


def _in_equation(spec: Specification, equation: Equation) -> Iterator[Meaning]:
    """Yield the meaning of each slope of an equation."""
    outcome, usual = spec.outcomes[equation.outcome], _of_location(spec, equation)
    variables = [
        {name for f in column.factors for name in outcome.design.factors[f].expression.columns}
        for column in (outcome.design.columns[i] for i in equation.design_columns)
    ]
    # A median does not move with the scale, but odds and hazards do.
    is_scaling = equation.is_scale & equation.family.has_levels
    scaling = {name for used, scales in zip(variables, is_scaling) if scales for name in used}
    remarks = list(usual.remarks)
    if scaling:
        remarks.append(
            f"The ratios of '{outcome.name}' hold where its scale equation is zero, and for "
            "changes that leave it there."
        )
    if spec.random is not None:
        remarks.append(
            "With random effects, a ratio compares rows that have the same effects. For the "
            "population use margins()."
        )
    by_cut = "A ratio marked with a cut point holds at that cut point only"
    by_cut += ", and is one of cumulative hazards." if usual.measure == "hazard ratio" else "."
    for used, is_scale, is_location in zip(variables, equation.is_scale, equation.is_location):
        if not usual.sign:
            reason = f"where its {equation.distribution.name} errors give no ratio"
            yield Meaning(remarks=(f"Coefficients are shown for '{outcome.name}' {reason}.",))
        elif is_scale:
            yield _SCALE
        elif both := sorted(used & scaling):
            remark = (
                f"{listing(both)} also acts on the scale of '{outcome.name}', so its "
                f"{usual.measure} differs by level, and its coefficient is shown. Use margins()."
            )
            yield Meaning(remarks=(remark,))
        else:
            yield usual._replace(remarks=(*remarks, *[by_cut] * (not is_location)))


def meanings(spec: Specification, n_params: int) -> list[Meaning]:
    """Return the meaning of each parameter. A shared slope has a ratio if it has one throughout."""
    found: dict[int, Meaning] = {}
    for equation in spec.layout.equations:
        for param, own in zip(equation.slopes.tolist(), _in_equation(spec, equation)):
            if (first := found.get(param, own))[:2] != own[:2]:
                remark = (
                    f"'{spec.layout.names[param]}' is shared by outcomes in which it gives no one "
                    "kind of ratio, so its coefficient is shown."
                )
                found[param] = Meaning(remarks=(remark,))
            else:
                remarks = tuple(dict.fromkeys(first.remarks + own.remarks))
                found[param] = own._replace(remarks=remarks)
    return [found.get(param, Meaning()) for param in range(n_params)]
