"""Read clusters, strata and replicate weights from the user's frame, and check them."""

from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data.causes import require_numbers
from .._data.reader import FrameReader
from .._data.units import check_weights, cluster_columns, number_clusters, per_unit
from .._data.variables import Variable, to_variable
from .._engine.problem import Problem
from .._messages import Notes, listing
from .._types import Array, PerRow
from ..exceptions import DataError, InferenceWarning, SpecificationError
from .replicates import Replicates
from .stratified import Stratified

ONE_CLUSTER = "Each unit must lie in one cluster."


class _SavedColumns(FrameReader):
    """The few columns that saved results keep."""

    def per_row(self, given: Any, option: str) -> Variable:
        if isinstance(given, str) and given not in self:
            raise SpecificationError(
                f"Column '{given}' is not in the data that the saved results kept. Pass its "
                "values, or make the model again."
            )
        return super().per_row(given, option)


def _reader(problem: Problem) -> FrameReader:
    return problem.reader or _SavedColumns.restore(problem.data.variables, problem.data.index)


def _role(key: str, given: object) -> str:
    """Name an entry of cov_kwds in a message, with its column if it was given as one."""
    return f"cov_kwds['{key}']" + (f" ('{given}')" if isinstance(given, str) else "")


def split_ways(problem: Problem, groups: object) -> list[PerRow]:
    """Return the one or two columns of clusters that cov_kwds['groups'] holds."""
    ways = cluster_columns(groups, _reader(problem))
    if len(ways) > 2:
        raise SpecificationError(
            f"cov_kwds['groups'] has {len(ways)} columns, but clusters can be crossed in two ways "
            "at most. Leave out any that is nested in another, or else enter the one with the "
            "fewest clusters as a factor in the formula."
        )
    return ways


def read_clusters(
    problem: Problem, groups: PerRow, label: str = "", remedy: str = ONE_CLUSTER
) -> Array:
    """Return each unit's cluster, numbered from zero. The other arguments are for messages."""
    arrays, role = problem.data.arrays, "cov_kwds['groups']"
    reader, label = _reader(problem), f"Cluster '{groups}'" if isinstance(groups, str) else label
    length = np.size(groups) if np.ndim(groups) == 1 and not isinstance(groups, pd.Series) else 0
    fits_all_rows = length in (reader.n_rows, len(reader.full_index))
    if not problem.spec.has_groups and length == arrays.n_units and not fits_all_rows:
        # One for each row in use.
        return number_clusters(to_variable(groups, role), None, label or role, remedy)
    return number_clusters(reader.per_row(groups, role), arrays.rows, label or role, remedy)


def read_two_ways(problem: Problem, ways: Sequence[PerRow]) -> Array:
    """Return each unit's two clusters, (2, units), numbered from zero."""
    remedy = (
        f"{ONE_CLUSTER} For two-way clusters make each row a unit: use smf.suop or smf.mvoprobit "
        "without groups=, time=, corr= or random effects."
    )
    if not problem.spec.layout.dependence.kinds() and problem.spec.has_groups:
        remedy += " To keep fixed effects, cluster by the unit alone instead."
    found = []
    for place, given in zip(("first", "second"), ways):
        name = given if isinstance(given, str) else getattr(given, "name", None)
        label = f"Cluster '{name}'" if name else f"The {place} column of cov_kwds['groups']"
        found.append(read_clusters(problem, given, label, remedy))
        problem.data.arrays.refuse_varying(found[-1], label, remedy)
    return np.array(found)


class _WholeSample:
    """All rows of the frame, with those outside `subset` and those dropped for their gaps."""

    def __init__(self, problem: Problem) -> None:
        self._reader, rows = _reader(problem), problem.data.arrays.unit_rows()
        positions = self._reader.positions
        self.n_rows = len(self._reader.full_index)
        # (waves, units) positions in the whole frame, -1 where absent.
        self.unit_rows = rows if positions is None else np.where(rows < 0, -1, positions[rows])
        self.used = np.zeros(self.n_rows, dtype=bool)
        self.used[self.unit_rows[self.unit_rows >= 0]] = True

    def read(self, key: str, given: PerRow) -> Variable:
        """Read an entry of cov_kwds on all rows. It may be missing only outside the fit."""
        role = _role(key, given)
        variable = self._reader.whole().per_row(given, role)
        if variable.values.ndim > 1:
            raise DataError(f"{role} has several columns. Give that of the first stage alone.")
        gaps = variable.missing()
        if gaps is not None and (count := np.count_nonzero(gaps & self.used)):
            raise DataError(f"{role} is missing in {count} rows. Fill it, or drop those rows.")
        return variable


def _own_sampling_units(problem: Problem, sample: _WholeSample) -> Array:
    """Return a code by row that makes each unit a sampling unit, inside the fit or not."""
    spec, unit_column = problem.spec, problem.spec.unit_column
    if "frequency" in spec.weights:
        raise SpecificationError(
            "With freq_weights, strata and fpc need the sampling units: add cov_kwds['groups']."
        )
    if not spec.has_groups:
        return np.arange(sample.n_rows)
    if unit_column in _reader(problem):
        return sample.read("groups", str(unit_column)).coded().values
    codes, rows = np.full(sample.n_rows, -1), sample.unit_rows
    codes[rows[rows >= 0]] = problem.data.arrays.owner[np.nonzero(rows >= 0)[1]]
    return codes


def _fractions(population: Array, stratum_of_row: Array, sizes: Array, role: str) -> Array:
    """Return each stratum's sampling fraction, from population counts or the fractions."""
    known, by_stratum = (stratum_of_row >= 0) & ~np.isnan(population), np.zeros(len(sizes))
    by_stratum[stratum_of_row[known]] = population[known]
    if (by_stratum[stratum_of_row[known]] != population[known]).any():
        raise DataError(f"{role} varies within a stratum. Give one value for each stratum.")
    if ((by_stratum >= 0) & (by_stratum <= 1)).all():
        return by_stratum
    if short := np.count_nonzero(by_stratum < sizes):
        raise DataError(
            f"{role} is below the number of sampling units in {short} strata. Give their number "
            "in the population, or in every stratum the fraction that was sampled."
        )
    return sizes / by_stratum


def read_strata(problem: Problem, keywords: Mapping[str, PerRow], notes: Notes) -> Stratified:
    """Return the design that the entries groups, strata and fpc of cov_kwds describe."""
    sample = _WholeSample(problem)
    strata = Variable("ordered", np.zeros(sample.n_rows, dtype=int), ("all",))
    if "strata" in keywords:
        strata = sample.read("strata", keywords["strata"]).coded()
    if "groups" in keywords:
        groups = sample.read("groups", keywords["groups"]).coded().values
    else:
        groups = _own_sampling_units(problem, sample)
    # A stratum with no row in the fit adds nothing. Labels of sampling units may repeat in others.
    present = np.unique(strata.values[sample.used])
    counted = np.isin(strata.values, present) & (groups >= 0)
    stratum_of_row = np.where(counted, np.searchsorted(present, strata.values), -1)
    width = int(groups.max()) + 1
    keys, numbers = np.unique((stratum_of_row * width + groups)[counted], return_inverse=True)
    cluster_of_row = np.full(sample.n_rows, -1)
    cluster_of_row[counted] = numbers
    remedy = "Each unit must lie in one stratum and one sampling unit."
    clusters = per_unit(cluster_of_row, sample.unit_rows, "The stratum or sampling unit", remedy)
    sizes, fractions = np.bincount(keys // width), np.zeros(len(present))
    if "fpc" in keywords:
        role = _role("fpc", keywords["fpc"])
        population = require_numbers(sample.read("fpc", keywords["fpc"]), role)
        fractions = _fractions(population, stratum_of_row, sizes, role)
    if (sizes == 1).all():
        raise DataError(
            "Every stratum has a single sampling unit, which leaves no degrees of freedom. Check "
            "that strata and groups are not swapped, or merge strata."
        )
    if (lone := (sizes == 1) & (fractions < 1)).any():
        notes.warn(
            InferenceWarning,
            f"Stratum {listing(strata.labels[i] for i in present[lone])} has a single sampling "
            "unit. It was compared with the mean of all strata, which errs on the large side. "
            "Merge it with a similar stratum, or give it an fpc of 1 if it was sure to be drawn.",
        )
    if outside := len(keys) - len(np.unique(clusters)):
        notes.inform(f"{outside} sampling units have no row in the fit, and count in the design.")
    return Stratified(sizes, fractions, clusters, keys // width)


def _replicate_columns(given: object) -> list[PerRow]:
    """Return each replicate's weights as given: by the name of a column, or as values."""
    if isinstance(given, pd.DataFrame):
        return [column for _, column in given.items()]
    if isinstance(given, list | tuple | pd.Index):
        return list(given)
    return list(matrix.T) if (matrix := np.asarray(given)).ndim == 2 else []


def _positive(given: object, key: str, lengths: Container[int]) -> Array:
    """Return an entry of cov_kwds as numbers, and refuse it unless they make a scale or a count."""
    values = np.atleast_1d(pd.to_numeric(np.ravel(np.asarray(given)), errors="coerce")) * 1.0
    if (
        len(values) not in lengths
        or not (np.isfinite(values) & (values >= 0)).all()
        or not values.any()
    ):
        raise SpecificationError(
            f"cov_kwds['{key}'] must be a positive number"
            + (", or one for each replicate." if key == "scale" else ".")
        )
    return values


def read_replicates(problem: Problem, keywords: Mapping[str, object]) -> Replicates:
    """Return the design that the entries weights, scale, mse and df of cov_kwds describe."""
    columns, arrays = _replicate_columns(keywords.get("weights")), problem.data.arrays
    if len(columns) < 2 or "scale" not in keywords:
        raise SpecificationError(
            "cov_type='replicate' needs cov_kwds={'weights': [two or more columns], 'scale': ...}. "
            "For R replicates the scale is 1/R for BRR, 1/(R (1 - k)^2) for Fay's k, (R - 1)/R "
            "for JK1, 4/R for successive differences and 1/(R - 1) for a bootstrap."
        )
    scales = np.resize(_positive(keywords["scale"], "scale", (1, len(columns))), len(columns))
    reader, rows, weights = _reader(problem), arrays.unit_rows(), []
    for number, given in enumerate(columns, 1):
        role = f"Replicate weight {given!r}" if isinstance(given, str) else f"Replicate {number}"
        values = check_weights(reader.per_row(given, role), role, whole=False, signed=True)
        if count := np.count_nonzero(np.isnan(values[rows[rows >= 0]])):
            raise DataError(f"{role} is missing in {count} rows. Use zero to leave a row out.")
        if (used := values[rows[rows >= 0]]).sum() <= 0 and (used < 0).any():
            raise DataError(
                f"{role} is negative on the whole. Give whole weights, not their differences from "
                "the full sample's; na_values= takes a code that means no weight."
            )
        weights.append(per_unit(values, rows, role, "Give the same one in all rows of a unit."))
    matrix = arrays.normalized(np.array(weights))
    arrays.refuse_varying(matrix, "A replicate weight", "Give the same one in all rows of a unit.")
    _refuse_factors(matrix, arrays.sampling)
    if "df" in keywords:
        df = float(_positive(keywords["df"], "df", (1,))[0])
    else:
        df = max(int(np.linalg.matrix_rank(matrix @ matrix.T, hermitian=True)) - 1, 1)
    return Replicates(matrix, scales, bool(keywords.get("mse", False)), df)


def _refuse_factors(replicates: Array, sampling: Array | None) -> None:
    """Refuse replicate weights that do not average to the weights of the full sample."""
    mean = replicates.mean(axis=0)
    if sampling is None:
        # Replicates of equal weights vary about as much as each does, over their number.
        noise = replicates.var(axis=0, ddof=1).mean() / len(replicates)
        if mean.var() > 0.01 + 5 * noise:
            raise DataError(
                "The replicate weights differ between units on average, but the model has no "
                "weights. Pass the full sample's as sample_weights=."
            )
    elif sampling.var() > 0.01 and np.cov(mean, sampling)[0, 1] < 0.25 * sampling.var():
        raise DataError(
            "The replicate weights do not follow sample_weights. If they are factors, multiply "
            "each by the full sample's weight."
        )
