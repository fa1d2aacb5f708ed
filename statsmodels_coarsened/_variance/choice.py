"""Make the variance design that ``cov_type`` and ``cov_kwds`` ask for."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._data.reader import FrameReader
from .._data.units import number_clusters
from .._data.variables import to_variable
from .._engine.problem import Problem
from .._messages import Notes, check_choice, refuse_unknown
from .._types import Array, PerRow
from ..exceptions import InferenceWarning, SpecificationError
from .base import VarianceDesign
from .clustered import Clustered
from .robust import ModelBased, Robust

FEW_CLUSTERS = 30


def _read_clusters(problem: Problem, groups: PerRow) -> Array:
    """Return each unit's cluster, numbered from zero."""
    arrays, role = problem.data.arrays, "cov_kwds['groups']"
    reader = problem.reader or FrameReader(pd.DataFrame(index=problem.data.index))
    length = np.size(groups) if np.ndim(groups) == 1 and not isinstance(groups, pd.Series) else 0
    fits_all_rows = length in (reader.n_rows, len(reader.full_index))
    if problem.spec.waves is None and length == arrays.n_units and not fits_all_rows:
        return number_clusters(to_variable(groups, role), None, role)  # one for each row in use
    label = f"Cluster '{groups}'" if isinstance(groups, str) else role
    return number_clusters(reader.per_row(groups, role), arrays.rows, label)


def choose_variance(
    problem: Problem,
    cov_type: str | None,
    cov_kwds: Mapping[str, PerRow] | None,
    has_likelihood: bool,
    notes: Notes,
) -> VarianceDesign:
    """Check the options and return their design. Without `cov_type`, take the usual one."""
    trusts_model = has_likelihood and "sampling" not in problem.spec.weights
    choices = ["nonrobust"] * trusts_model + ["robust", "cluster"]
    cov_type = choices[0] if cov_type is None else cov_type
    check_choice("cov_type", cov_type, choices)
    refuse_unknown(cov_kwds or {}, ["groups"])
    groups = (cov_kwds or {}).get("groups")
    if (groups is None) == (cov_type == "cluster"):
        raise SpecificationError(
            "Clustered errors need both cov_type='cluster' and cov_kwds={'groups': ...}."
        )
    if groups is None:
        return Robust() if cov_type == "robust" else ModelBased()
    clusters = _read_clusters(problem, groups)
    if (count := int(clusters.max()) + 1) < FEW_CLUSTERS:
        notes.warn(
            InferenceWarning,
            f"There are only {count} clusters. With fewer than {FEW_CLUSTERS}, clustered "
            "standard errors tend to be too small. Consider a finer level or a cluster "
            "bootstrap.",
        )
    return Clustered(count, clusters)
