"""Whether some fits are of one model, and what each of them had to say."""

import re
from collections.abc import Iterator, Mapping, Sequence

from ..._estimators.base import Fit
from ..._messages import listing
from ...exceptions import SpecificationError

# By a feature's words: its values in one fit, and the remedy if another fit has others.
Description = Mapping[str, tuple[Sequence[object], str]]

SAME_CALL = "Fit each data set by the same call."
SAME_NAMES = (
    f"{SAME_CALL} Give plausible values one name first, by copying each in turn to one column."
)
SAME_LEVELS = "Merge a rare level with its neighbour in every data set, and give all one coding."


def _of_outcomes(fit: Fit) -> Iterator[tuple[str, tuple[Sequence[object], str]]]:
    """Yield what must agree of each outcome."""
    for position, outcome in enumerate(fit.spec.outcomes):
        name, equations = outcome.name, [e for e, _ in fit.spec.equations_of(position)]
        for equation in equations:
            yield f"levels of '{equation.name}'", (fit.spec.levels_of(equation), SAME_LEVELS)
        for factor in outcome.design.factors:
            if factor.levels:
                yield f"levels of '{factor.expression.code}'", (factor.levels, SAME_LEVELS)
        codes = [outcome.family.name, *(e.code for e in outcome.arguments.values())]
        yield f"definitions of '{name}'", (codes, SAME_NAMES)
        yield f"error distributions of '{name}'", ([equations[0].distribution.name], SAME_CALL)
        yield f"cut points of '{name}'", ([equations[0].cut_pattern], SAME_CALL)
        yield f"offsets of '{name}'", ([outcome.offset] * bool(outcome.offset), SAME_CALL)


def describe(fit: Fit) -> Description:
    """Return what makes a fit's model, with causes before their consequences."""
    spec, dependence = fit.spec, fit.spec.layout.dependence
    return {
        "outcomes": (list(dict.fromkeys(outcome.name for outcome in spec.outcomes)), SAME_NAMES),
        "estimators": ([fit.estimator.title(spec)], SAME_CALL),
        **dict(_of_outcomes(fit)),
        "outcomes and waves": (spec.column_names, SAME_CALL),
        "correlation structures": ([dependence.name, *dependence.ways], SAME_CALL),
        "weights": (spec.weights, SAME_CALL),
        "standard errors": ([fit.variance.cov_type], "Give every fit the same cov_type=."),
    }


def _difference(ours: Sequence[object], theirs: Sequence[object], number: int) -> str:
    """Say how fit `number` departs from the first."""
    sides = [
        f"only fit {n} has {listing(extra, 5)}"
        for n, one, other in ((1, ours, theirs), (number, theirs, ours))
        if (extra := [value for value in one if value not in other])
    ]
    return ", and ".join(sides) or f"fit {number} has them in another order, {listing(theirs, 5)}"


def require_agreement(descriptions: Sequence[Description]) -> None:
    """Refuse the first difference between the first fit and another."""
    first, *others = descriptions
    for number, other in enumerate(others, 2):
        for words, (ours, remedy) in first.items():
            if list(ours) != list(theirs := other.get(words, ((), ""))[0]):
                raise SpecificationError(
                    f"The fits cannot be pooled, because their {words} differ: "
                    f"{_difference(ours, theirs, number)}. {remedy}"
                )


def learned(fit: Fit) -> dict[str, str]:
    """Return, by expression, what it took from the data: knots, means or bins."""
    return {
        e.code: repr([e.learned, [transform.state for transform in e.transforms]])
        for outcome in fit.spec.outcomes
        for e in (*outcome.arguments.values(), *(f.expression for f in outcome.design.factors))
    }


def merged_notes(by_fit: Sequence[Sequence[str]]) -> list[str]:
    """Return each note once. One that not all fits have word for word says whose it is."""
    found: dict[tuple[str, int], dict[int, str]] = {}
    for number, notes in enumerate(by_fit, 1):
        patterns = [re.sub(r"(?<![\w'])-?\d[\d.]*(e-?\d+)?", "", text) for text in notes]
        for i, (pattern, text) in enumerate(zip(patterns, notes)):
            found.setdefault((pattern, patterns[:i].count(pattern)), {})[number] = text
    lines = []
    for (number, text), *others in (texts.items() for texts in found.values()):
        is_general = len(others) + 1 == len(by_fit) and all(text == t for _, t in others)
        alike = f", and likewise {listing((n for n, _ in others), 5)}" * bool(others)
        lines.append(text if is_general else f"{text} (Fit {number}{alike}.)")
    return lines
