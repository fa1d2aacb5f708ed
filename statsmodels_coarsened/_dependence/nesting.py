"""How rows in long form belong together."""

from dataclasses import dataclass

from .._types import Array, Positions


@dataclass(frozen=True)
class Nesting:
    """Long form: the rows take the place of units, sorted by the independent group they are in."""

    group: Array  # ascending numbers
    subgroup: Array | None  # ascending too, and different in different groups
    time: Array | None  # ascending within the innermost group
    slope: Array | None  # the variable that has a random slope

    def take(self, units: Positions) -> "Nesting":
        """Return the nesting of some rows."""
        parts = self.group, self.subgroup, self.time, self.slope
        group, subgroup, time, slope = (None if part is None else part[units] for part in parts)
        assert group is not None
        return Nesting(group, subgroup, time, slope)
