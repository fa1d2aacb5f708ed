"""How rows in long form belong together."""

from dataclasses import dataclass, fields

from .._types import Array, Positions


@dataclass(frozen=True)
class Nesting:
    """Long form: the rows take the place of units, sorted by the independent group they are in.

    Under crossed random effects no groups are independent, and `group` is that of one term.
    """

    group: Array  # ascending numbers
    subgroup: Array | None = None  # ascending too, and different in different groups
    time: Array | None = None  # ascending within the innermost group
    levels: Array | None = None  # (terms, rows) the group of each random term, from zero
    regressors: Array | None = None  # (effects, rows) what each random effect multiplies
    cell: Array | None = None  # ascending; two rows of one cell do not count as a pair

    def take(self, units: Positions) -> "Nesting":
        """Return the nesting of some rows."""
        others = (getattr(self, field.name) for field in fields(self)[1:])
        return Nesting(self.group[units], *(v if v is None else v[..., units] for v in others))
