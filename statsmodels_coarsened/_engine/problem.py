"""What is to be fitted: a described model with its data. Models and their fits share one."""

from dataclasses import dataclass
from functools import cached_property

from .._data.reader import FrameReader
from .._description.model_data import ModelData
from .._description.options import Offset
from .._description.rows import PredictionRows
from .._description.specification import Specification
from .._types import Columns, PerRow
from ..exceptions import NotApplicableError, SpecificationError
from .system import System


@dataclass(frozen=True)
class Problem:
    """A specification, and the data unless `remove_data` took them."""

    spec: Specification
    kept_data: ModelData | None
    reader: FrameReader | None = None  # for columns that `fit` names; results do not save it

    @property
    def data(self) -> ModelData:
        """The data, or an error that says where they went."""
        if self.kept_data is None:
            raise NotApplicableError(
                "This needs the data, which remove_data() took away. Fit again, or save with the "
                "data."
            )
        return self.kept_data

    @cached_property
    def system(self) -> System:
        """The model, ready to be evaluated."""
        return System.of(self.spec.layout, self.data.arrays)

    def rows(
        self,
        exog: Columns | None = None,
        *,
        offset: Offset | None = None,
        groups: PerRow | None = None,
        time: PerRow | None = None,
        by_unit: bool = False,
    ) -> PredictionRows:
        """Return the rows of new data, or else those of the fit.

        With `by_unit` the rows of a panel must say which unit they belong to.
        """
        if exog is not None:
            history = None if self.kept_data is None else self.kept_data.history
            return PredictionRows.of_new(self.spec, exog, offset, groups, time, by_unit, history)
        for name, given in (("offset", offset), ("groups", groups), ("time", time)):
            if given is not None:
                raise SpecificationError(f"{name}= applies to new data. Pass the data too.")
        return PredictionRows.of_fit(self.spec, self.data)
