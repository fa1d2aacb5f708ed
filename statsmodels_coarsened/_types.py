"""Names for the types that many modules pass around."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]

# A level, a wave or a unit, as the user's data spell it.
Label: TypeAlias = Hashable

# A pandas or polars frame, or a dict of columns. polars is optional, so it cannot be named.
Frame: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike]

# An option with a value for each row: the values, or the name of their column.
PerRow: TypeAlias = str | pd.Series | ArrayLike

# Outcomes or regressors that are given without a formula.
Columns: TypeAlias = Frame | pd.Series | ArrayLike

# The regressors without a formula: one design for all outcomes, or a list with one for each.
Designs: TypeAlias = Columns | Sequence[Columns | None] | None

Formula: TypeAlias = str | Sequence[str] | Mapping[str, str]

# Values by row: a frame with a column per outcome, or a series for a panel of one outcome.
Labelled: TypeAlias = pd.DataFrame | pd.Series

Seed: TypeAlias = int | Sequence[int] | np.random.Generator | None

# Some positions along an axis.
Positions: TypeAlias = slice | Array


if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:  # matplotlib is optional, and slow to import
    Axes, Figure = TypeVar("Axes"), TypeVar("Figure")


# The name of an error law, or a continuous distribution of SciPy's, whose classes are private.
DistrChoice: TypeAlias = str | Any
