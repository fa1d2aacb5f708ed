"""Read ``cuts=``, and doubt a pattern for levels that do not follow each other."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from ..._families.cut_patterns import CUT_PATTERNS, FLEXIBLE, cut_constraints
from ..._messages import Notes, check_choice, listing
from ..._types import Label
from ...exceptions import DataWarning, SpecificationError
from ..options import per_outcome


def read_cuts(given: object, has_levels: Mapping[str, bool]) -> list[str]:
    """Return each outcome's pattern. One for all outcomes passes over those without levels."""
    patterns = per_outcome(given, "cuts", list(has_levels), FLEXIBLE)
    for (name, is_ordinal), pattern in zip(has_levels.items(), patterns):
        check_choice("cuts", pattern, CUT_PATTERNS)
        is_meant = isinstance(given, Mapping) or not any(has_levels.values())
        if pattern != FLEXIBLE and is_meant and not is_ordinal:
            raise SpecificationError(
                f"cuts= needs cut points, and '{name}' is not ordinal. Leave it out."
            )
    return [p if is_ordinal else FLEXIBLE for p, is_ordinal in zip(patterns, has_levels.values())]


def review_cuts(
    pattern: str, name: str, offered: Sequence[Label], used: Sequence[Label], notes: Notes
) -> None:
    """Say what a pattern does to an equation that uses some of the `offered` levels."""
    if pattern == FLEXIBLE:
        return
    if not len(cut_constraints(pattern, len(used) - 1)):
        notes.inform(f"'{name}' has only {len(used)} levels, so cuts= leaves it as it is.")
        return
    notes.inform(f"The cut points of '{name}' are {pattern}.")
    is_coded = all(isinstance(level, Real) for level in used)
    steps = np.diff(np.array(used, float)) if is_coded else np.ones(1)
    if len(used) < len(offered):
        cause = f"nobody is at {listing([level for level in offered if level not in used], 5)}"
    elif not np.allclose(steps, steps[0] if pattern == "equidistant" else steps[::-1]):
        cause = f"its values {listing(used, 8)} are not, as if some had gone unused"
    else:
        return
    notes.warn(
        DataWarning,
        f"The cut points of '{name}' are to be {pattern}, but {cause}. The pattern runs over the "
        f"{len(used)} levels that are used. If that is not what you mean, use cuts='{FLEXIBLE}'.",
    )
