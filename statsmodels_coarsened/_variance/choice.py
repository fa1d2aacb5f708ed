"""Make the variance design that ``cov_type`` and ``cov_kwds`` ask for, or that the sample needs.

The sizes here were set by benchmarks/coverage.py.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from .._data.units import lies_within
from .._description.specification import Specification
from .._engine.problem import Problem
from .._messages import Notes, check_choice, listing, refuse_unknown
from .._types import Array
from ..exceptions import InferenceWarning, SpecificationError
from .base import VarianceDesign
from .clustered import Clustered
from .few_groups import by_groups_of_effects
from .jackknife import Jackknife
from .reading import (
    ONE_CLUSTER,
    read_clusters,
    read_replicates,
    read_strata,
    read_two_ways,
    split_ways,
)
from .robust import ModelBased, Robust
from .two_way import TwoWay

# The sandwich gives way to the jackknife below this many units or clusters, or below so many for
# each slope of an equation and one more.
_PLENTIFUL, _PLENTIFUL_PER_SLOPE = 200, 20
FEW_CLUSTERS = 30  # up to here it does so even under cov_type="cluster"
_FEW_UNITS = 50  # below this a sandwich is warned of
_FEW_IN_A_WAY = 10  # and so are two-way clusters
_MOST_OPERATIONS = 5e10  # that the default may spend on the jackknife

_KEYWORDS = {
    "nonrobust": (),
    "robust": (),
    "cluster": ("groups", "strata", "fpc", "jackknife", "adjust"),
    "jackknife": ("groups",),
    "replicate": ("weights", "scale", "mse", "df"),
}
COV_KEYWORDS = tuple(dict.fromkeys(key for keys in _KEYWORDS.values() for key in keys))

CovKeywords: TypeAlias = Mapping[str, Any]


def _check_keywords(cov_type: str, keywords: CovKeywords) -> None:
    """Refuse entries of cov_kwds that belong to another design, and name that design."""
    for key in keywords:
        if key not in _KEYWORDS[cov_type]:
            takers = (f"cov_type='{name}'" for name, keys in _KEYWORDS.items() if key in keys)
            raise SpecificationError(
                f"cov_kwds['{key}'] does not go with cov_type='{cov_type}'. Use "
                f"{' or '.join(takers)}."
            )
    if cov_type == "cluster" and not {"groups", "strata", "fpc"} & set(keywords):
        raise SpecificationError(
            "Clustered errors need both cov_type='cluster' and cov_kwds={'groups': ...}."
        )


def _is_affordable(spec: Specification, count: int) -> bool:
    """Return whether the jackknife, which solves a system for each of `count`, is quick."""
    return count * len(spec.layout.names) ** 3 <= _MOST_OPERATIONS


def _is_scarce(spec: Specification, count: int) -> bool:
    """Return whether some equation has too few units or clusters for the plain sandwich."""
    return any(
        min(count, answers) < max(_PLENTIFUL, _PLENTIFUL_PER_SLOPE * (len(equation.slopes) + 1))
        for equation, answers in zip(spec.layout.equations, spec.nobs_by_equation)
    )


def _by_unit(spec: Specification, may_switch: bool, notes: Notes) -> VarianceDesign:
    """Return the sandwich for independent units, or if they are few and it may, the jackknife."""
    # Without regressors or waves the estimates are only shares and means.
    if not (len(spec.layout.slopes) or spec.is_panel) or not _is_scarce(spec, spec.nobs):
        return Robust()
    if may_switch and _is_affordable(spec, spec.nobs):
        notes.inform(
            "The units are few for this model, so standard errors are from the jackknife, with t "
            "intervals. cov_type='robust' gives the plain sandwich."
        )
        return Jackknife(spec.nobs, Robust())
    if spec.nobs < max(_FEW_UNITS, 5 * max(len(e.slopes) for e in spec.layout.equations)):
        notes.warn(
            InferenceWarning,
            f"There are only {spec.nobs} units for this model, so robust standard errors tend to "
            "be too small. Use cov_type='jackknife'.",
        )
    return Robust()


def _by_cluster(
    spec: Specification, clusters: Array, cov_type: str | None, keywords: CovKeywords, notes: Notes
) -> VarianceDesign:
    """Return the sandwich for clusters, or if they are few and it may, the jackknife."""
    count = int(clusters.max()) + 1
    plain = Clustered(count, clusters, uses_t=count <= FEW_CLUSTERS)
    if cov_type == "jackknife" or keywords.get("jackknife"):
        return Jackknife(count, plain)
    # Sampling weights mark a survey, whose published errors are linearized.
    is_due = count <= FEW_CLUSTERS and "sampling" not in spec.weights
    is_due = _is_scarce(spec, count) if cov_type is None else is_due
    if is_due and "jackknife" not in keywords and _is_affordable(spec, count):
        notes.inform(
            f"There are only {count} clusters, so standard errors are from the jackknife, with t "
            "intervals. cov_kwds={'groups': ..., 'jackknife': False} gives the plain sandwich."
        )
        return Jackknife(count, plain)
    if count < FEW_CLUSTERS:
        notes.warn(
            InferenceWarning,
            f"There are only {count} clusters. With fewer than {FEW_CLUSTERS}, clustered standard "
            "errors tend to be too small. Use cov_type='jackknife'.",
        )
    return plain


def _clusters_by_outcome(problem: Problem, clusters: Array) -> dict[str, list[int]]:
    """Count, in each way, the clusters that hold answers to an outcome."""
    spec, arrays, found = problem.spec, problem.data.arrays, {}
    for number, outcome in enumerate(spec.outcomes):
        is_seen = np.zeros(arrays.n_units, bool)
        for equation, _ in spec.equations_of(number):
            is_seen[arrays.answered(equation)[1]] = True
        found[outcome.name] = [int(np.count_nonzero(np.bincount(way[is_seen]))) for way in clusters]
    return found


def _by_two_ways(
    problem: Problem,
    clusters: Array,
    cov_type: str | None,
    keywords: CovKeywords,
    notes: Notes,
) -> VarianceDesign:
    """Return the sandwich for crossed clusters. Nested ones are the outer clusters alone."""
    if "strata" in keywords or "fpc" in keywords:
        raise SpecificationError(
            "cov_kwds['groups'] has several columns, but strata and fpc describe one stage of "
            "sampling. Give that of the first stage alone; or for two-way clusters, leave out "
            "'strata' and 'fpc'."
        )
    first, second = (clusters.max(axis=1) + 1).tolist()
    outer, inner = clusters if first <= second else clusters[::-1]
    if lies_within(inner, outer):
        notes.inform(
            "One column of cov_kwds['groups'] is nested in the other, so the errors are clustered "
            f"one way, by the {min(first, second)} outer clusters."
        )
        return _by_cluster(problem.spec, outer, cov_type, keywords, notes)
    if cov_type == "jackknife" or keywords.get("jackknife"):
        raise SpecificationError(
            "The jackknife leaves out independent clusters, and the two columns of "
            "cov_kwds['groups'] are crossed. Use cov_type='cluster', without the entry 'jackknife'."
        )
    seen = _clusters_by_outcome(problem, clusters)
    name, fewest = min(seen, key=lambda name: min(seen[name])), np.min(list(seen.values()), axis=0)
    whose = f" for '{name}'" * int(fewest.min() < min(first, second))
    if whose:
        notes.inform(
            f"'{name}' has answers in only {fewest.min()} clusters of one way, which sets the "
            "degrees of freedom of all tests. Fit the other outcomes without it for their own."
        )
    if fewest.min() < _FEW_IN_A_WAY:
        notes.warn(
            InferenceWarning,
            f"There are only {fewest.min()} clusters in one of the two ways{whose}, so two-way "
            "standard errors are rough. To speak of those clusters alone, enter them as a factor "
            "in the formula, and cluster by the other column.",
        )
    adjusts = bool(keywords.get("adjust", True))
    may_leave_out = adjusts and "jackknife" not in keywords
    one, other = (
        may_leave_out and answered <= FEW_CLUSTERS and _is_affordable(problem.spec, count)
        for answered, count in zip(fewest.tolist(), (first, second))
    )
    return TwoWay((first, second), clusters, adjusts, (one, other), int(fewest.min()))


def _design(
    problem: Problem,
    cov_type: str | None,
    cov_kwds: CovKeywords | None,
    has_likelihood: bool,
    notes: Notes,
) -> VarianceDesign:
    """Check the options and return their design."""
    spec = problem.spec
    refuse_unknown(cov_kwds or {}, COV_KEYWORDS)
    keywords = {key: value for key, value in (cov_kwds or {}).items() if value is not None}
    choices = list(_KEYWORDS)[0 if has_likelihood and "sampling" not in spec.weights else 1 :]
    if cov_type in ("HC1", "HC2", "HAC"):
        raise SpecificationError(
            f"cov_type={cov_type!r} is not a valid choice. Use 'robust', which is HC0; for a small "
            "sample 'jackknife', which is HC3; or for dependent rows 'cluster'."
        )
    name = cov_type = {"HC0": "robust", "HC3": "jackknife"}.get(str(cov_type), cov_type)
    if name is None:
        name = "replicate" if "weights" in keywords else "cluster" if keywords else choices[0]
    check_choice("cov_type", name, choices)
    _check_keywords(name, keywords)
    if name == "replicate":
        return read_replicates(problem, keywords)
    if "groups" in keywords:
        if len(ways := split_ways(problem, keywords["groups"])) == 2:
            return _by_two_ways(problem, read_two_ways(problem, ways), cov_type, keywords, notes)
        keywords["groups"] = ways[0]
    if "adjust" in keywords:
        raise SpecificationError(
            "cov_kwds['adjust'] is for two-way clusters. Leave it out, or give 'groups' two "
            "columns."
        )
    if "strata" in keywords or "fpc" in keywords:
        if keywords.get("jackknife"):
            raise SpecificationError(
                "The jackknife takes no strata or fpc. Leave out 'jackknife', or pass jackknife "
                "weights with cov_type='replicate'."
            )
        return read_strata(problem, keywords, notes)
    if "groups" in keywords:
        clusters = read_clusters(problem, keywords["groups"])
        return _by_cluster(spec, clusters, cov_type, keywords, notes)
    if name == "jackknife":
        return Jackknife(spec.nobs, Robust())
    return ModelBased() if name == "nonrobust" else _by_unit(spec, cov_type is None, notes)


def _by_crossed_groups(
    problem: Problem, cov_type: str | None, cov_kwds: CovKeywords, notes: Notes
) -> VarianceDesign:
    """Return two-way clusters: the model's own groups, or larger ones that the user names."""
    clusters, ways = problem.data.arrays.crossing, problem.spec.layout.dependence.ways
    assert clusters is not None
    refuse_unknown(cov_kwds, COV_KEYWORDS)
    keywords = {key: value for key, value in cov_kwds.items() if value is not None}
    is_allowed = cov_type in (None, "cluster") and not keywords.get("jackknife")
    is_allowed &= set(keywords) <= {"groups", "adjust", "jackknife"}
    if is_allowed and "groups" in keywords:
        given = split_ways(problem, keywords["groups"])
        found = np.array([read_clusters(problem, way) for way in given])
        is_allowed = all(any(lies_within(own, way) for way in found) for own in clusters)
        if is_allowed and len(found) == 1:
            return _by_cluster(problem.spec, found[0], "cluster", {"jackknife": False}, notes)
        clusters = found
    if not is_allowed:
        raise SpecificationError(
            f"Rows that share {listing(ways)} are correlated, so the errors are clustered by both. "
            "Leave out cov_type= and cov_kwds=, or name larger clusters that hold whole groups of "
            "each in cov_kwds['groups']."
        )
    return _by_two_ways(problem, clusters, cov_type, keywords, notes)


def choose_variance(
    problem: Problem,
    cov_type: str | None,
    cov_kwds: CovKeywords | None,
    has_likelihood: bool,
    notes: Notes,
) -> VarianceDesign:
    """Return the design that the options ask for. Without `cov_type`, the data decide."""
    if problem.spec.layout.dependence.is_crossed and (
        cov_kwds or cov_type not in (None, "nonrobust")
    ):
        raise SpecificationError(
            "Under crossed random effects there are no independent units for cov_type= or "
            "cov_kwds= to work on. Leave them out, and compare with bootstrap()."
        )
    if problem.spec.layout.dependence.is_crossed and cov_type is None:
        return by_groups_of_effects(problem, notes)
    if problem.spec.layout.dependence.ways:
        return _by_crossed_groups(problem, cov_type, cov_kwds or {}, notes)
    design = _design(problem, cov_type, cov_kwds, has_likelihood, notes)
    if (clusters := design.cluster_of_unit) is not None:
        problem.data.arrays.refuse_varying(clusters, "The cluster", ONE_CLUSTER)
    return design
