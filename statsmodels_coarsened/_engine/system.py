"""A model ready to be evaluated: its parameter map, its standardizer and its data source."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._dependence.base import Dependence
from .._description.layout import Equation, Layout
from .._description.model_data import ModelArrays
from .._families.cut_patterns import FLEXIBLE
from .._families.margin import Bounds
from .._types import Array, Positions
from .blocks import Block, BlockCache, Sums
from .conversion import Conversion
from .evaluator import Evaluator
from .level_tables import LevelTables, tabulate_levels
from .parameter_map import ParameterMap
from .running.threads import Runner
from .source import BlockSource
from .standardizer import Standardizer

# In error scales. Taking such a bracket as exact moves the variance by a twelfth of its square.
_SHARP = 1e-3


@dataclass(frozen=True)
class System:
    """K columns, each with regressors, answers and parameters. Every estimator works on one."""

    parameters: ParameterMap
    standardizer: Standardizer
    source: BlockSource

    @classmethod
    def of(cls, layout: Layout, arrays: ModelArrays) -> "System":
        """Prepare a described model, which takes one pass over its data."""
        parameters = ParameterMap(layout)
        with Runner(1).working():
            source = BlockSource.open(parameters, arrays)
            return cls(parameters, Standardizer(source), source)

    @property
    def layout(self) -> Layout:
        return self.parameters.layout

    @property
    def conversion(self) -> Conversion:
        return self.standardizer.conversion

    @property
    def columns(self) -> list[tuple[Equation, int]]:
        return self.parameters.columns

    @property
    def n_columns(self) -> int:
        return self.parameters.n_columns

    @property
    def n_params(self) -> int:
        return self.parameters.n_params

    @property
    def n_units(self) -> int:
        return self.source.arrays.n_units

    @property
    def runner(self) -> Runner:
        return self.source.runner

    def at(self, theta: Array) -> Evaluator:
        """Return the model at some parameters."""
        return Evaluator(self.parameters, self.standardizer, theta)

    def standardized_at(self, theta: Array) -> Evaluator:
        """Return the model at some parameters, with bounds on the standardized errors."""
        parameters = copy.copy(self.parameters)
        parameters.groups = [g._replace(margin=g.margin.standardized()) for g in parameters.groups]
        return Evaluator(parameters, self.standardizer, theta)

    def conditions(self, block: Block, r: Array, own: Array) -> Array:
        """Return the (L, n) moment conditions, from residuals and the margins' own conditions."""
        return self.parameters.per_local(self.standardizer.instruments(block), r, own)

    def local_scores(self, block: Block, bounds: Bounds, d_low: Array, d_high: Array) -> Array:
        """Carry scores in the bounds, (K, n), over to the local parameters, (L, n)."""
        (low, high, jacobian), own = bounds, self.parameters.input_column
        d_eta = d_low * low.d_eta + d_high * high.d_eta + jacobian.d_eta
        d_own = d_low[own] * low.d_own + d_high[own] * high.d_own + jacobian.d_own
        return self.parameters.per_local(self.standardizer.design(block), d_eta, d_own)

    def using(self, runner: Runner) -> "System":
        """Return the same system with other threads and progress."""
        return replace(self, source=replace(self.source, runner=runner))

    def select(self, units: Array, weight: Array | None, meat_weight: Array | None) -> "System":
        """Return some of the units, with the same centring and so the same meaning of `theta`."""
        return replace(self, source=self.source.select(units, weight, meat_weight))

    def under(self, dependence: Dependence) -> "System":
        """Return the same equations and data with another structure of the errors."""
        parameters = copy.copy(self.parameters)
        parameters.layout = replace(self.layout, dependence=dependence)
        return replace(self, parameters=parameters)

    def subsample(self, step: int) -> "System":
        """Return one unit from every run of `step`, the same ones each time."""
        count, weight = self.n_units // step, self.source.weight
        units = step * np.arange(count) + np.random.default_rng(0).integers(step, size=count)
        return self.select(units, None if weight is None else weight[units], None)

    def sharpened(self, theta: Array) -> tuple["System", Array]:
        """Take brackets far narrower than their error as exact values at their middle.

        Their probabilities would lose all digits as differences. Return the new system, and for
        each unit the log of the widths by which its density must be multiplied.
        """
        arrays, log_widths = self.source.arrays, []
        responses, rows = list(arrays.responses), arrays.unit_rows()
        for outcome, family in enumerate(self.layout.families):
            scale = min(e.error_scale(theta) for e in self.layout.equations if e.outcome == outcome)
            if (sharp := family.sharpen(responses[outcome], _SHARP * scale)) is not None:
                # The widths are on the latent scale already, which a point's density is not.
                law = next(e.distribution for e in self.layout.equations if e.outcome == outcome)
                is_new = responses[outcome][0] != sharp[0][0]
                widths = np.where(
                    is_new & np.isfinite(sharp[0][0]),
                    sharp[1] - law.log_transform_slope(sharp[0][0]),
                    0.0,
                )
                responses[outcome] = sharp[0]
                log_widths.append(np.where(rows < 0, 0.0, widths[rows]).sum(axis=0))
        if not log_widths:
            return self, np.broadcast_to(0.0, self.n_units)
        arrays = replace(arrays, responses=tuple(responses))
        source = replace(self.source, arrays=arrays, cache=BlockCache())
        return replace(self, source=source), np.sum(log_widths, axis=0)

    @cached_property
    def start(self) -> Array:
        """Zero slopes, and own parameters that match the observed distributions."""
        theta, source, arrays = np.zeros(self.n_params), self.source, self.source.arrays
        for equation in self.layout.equations:
            used: Positions = slice(None)
            weight, family, n_own = source.weight, equation.family, len(equation.own)
            if arrays.rows is not None or source.has_gaps:
                used, units = arrays.answered(equation)
                weight = None if weight is None else weight[units]
            response = arrays.responses[equation.outcome][..., used]
            theta[equation.own] = family.start(equation.distribution, n_own, response, weight)
            if (offset := arrays.offsets[equation.outcome]) is not None:
                shift = np.average(offset[used], weights=weight)
                theta[equation.own] -= family.compensation(n_own) * shift
        return self.layout.restriction.project(theta)

    @cached_property
    def is_tabular(self) -> Array:
        """(K,) whether a column's own parameters are just the normal quantiles of its shares."""
        offsets = self.source.arrays.offsets
        return np.array(
            [
                e.family.has_linear_bounds(e.distribution)
                and not len(e.slopes)
                and e.cut_pattern == FLEXIBLE
                and offsets[e.outcome] is None
                for e, _ in self.columns
            ]
        )

    @cached_property
    def tables(self) -> LevelTables | None:
        """The two-way tables, if all columns are tabular and the rows are independent units."""
        is_plain = self.source.arrays.nesting is None and self.is_tabular.all()
        return tabulate_levels(self.source) if is_plain else None

    def total_by_pair(self, work: Callable[[Block], Sums]) -> Sums:
        """Add up work whose sums over units all come from `Block.cross`."""
        return self.source.total(work) if self.tables is None else work(self.tables)
