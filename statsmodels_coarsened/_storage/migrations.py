"""Bring the trees of older formats up to date, one format at a time.

A step sees only plain trees, never a class, so it keeps working however the code moves on.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Node = dict[str, Any]

_TAGS_OF_FORMAT_1 = {
    "Column": "design column",
    "Dataset": "data",
    "Design": "design",
    "Equation": "equation",
    "Estimates": "estimates",
    "Expression": "expression",
    "Factor": "factor",
    "Layout": "layout",
    "LikelihoodSettings": "likelihood details",
    "MomentSettings": "moment details",
    "Note": "note",
    "Outcome": "outcome",
    "Sample": "arrays",
    "Specification": "specification",
    "Transform": "transform",
    "Variable": "variable",
}


def _node(tag: str, /, **fields: object) -> Node:
    return {"type": tag, "fields": fields}


def _rewrite(tree: Any, change: Callable[[str, Node], Node]) -> Any:
    """Replace every node, innermost first, by `change(tag, fields)`."""
    if isinstance(tree, dict):
        fields = {name: _rewrite(item, change) for name, item in tree["fields"].items()}
        return change(tree["type"], fields)
    if type(tree) in (list, tuple):
        return type(tree)(_rewrite(item, change) for item in tree)
    return tree


def _record_from_1(tag: str, fields: Node) -> Node:
    """Format 1 tagged records by their classes, and knew a model's choices only as words."""
    if tag in ("Equation", "Outcome"):
        fields["family"] = _node("family", name=fields.pop("kind"))
    match tag:
        case "Equation":
            fields["distribution"] = _node("error law", name=fields.pop("distr"))
            fields["predictors"] = (_node("predictor", name="location"),)
            fields["slope_predictor"] = np.zeros(len(fields["slopes"]), dtype=int)
        case "Layout":
            n_columns = sum(len(equation["fields"]["waves"]) for equation in fields["equations"])
            fields["dependence"] = _node("unstructured", n_columns=n_columns)
        case "Expression":
            fields |= {"recipe": None, "learned": _node("dict"), "texts": ()}
        case "Specification":
            fields["interface"] = "arrays" if fields["formula"] is None else "formula"
            fields |= {"na_values": _node("dict"), "time_unit": "", "derived": ()}
            fields["is_panel"] = fields["waves"] is not None
        case "Dataset":
            fields["arrays"] = fields.pop("sample")
    return _node(_TAGS_OF_FORMAT_1.get(tag, tag), **fields)


def _estimator_from_1(details: Node) -> Node:
    """Take the options out of a fit's details. The limits on the steps were not saved."""
    fields = details["fields"]
    if details["type"] == "likelihood details":
        draws = fields["draws"] or None
        return _node(
            "likelihood estimator", draws=draws, seed=fields["seed"], maxiter=200, tol=1e-6
        )
    options = {"weighting": fields["weighting"], "corr_method": fields.pop("corr_method")}
    return _node("moment estimator", **options, maxiter=100, tol=1e-8)


def _results_from_1(old: Node) -> Node:
    """Format 1 kept the estimator's options and the variance design inside the estimates."""
    estimates = old["estimates"]["fields"]
    estimates["details"], estimates["findings"] = estimates.pop("settings"), ()
    cov_type, n_clusters = estimates.pop("cov_type"), estimates.pop("n_clusters")
    variance = _node("robust" if cov_type == "robust" else "model-based")
    if cov_type == "cluster":
        variance = _node("clustered", count=n_clusters, clusters=old["clusters"], uses_t=False)
    return _node(
        "dict",
        model=old["model"],
        estimator=_estimator_from_1(estimates["details"]),
        variance=variance,
        estimates=old["estimates"],
        derived=_node("derived", values=old["derived"], notes=old["notes"]),
    )


def _from_1(tree: Node) -> Node:
    """Migrate the state of results or of a model; the first holds the second as an object."""
    old = _rewrite(tree, _record_from_1)["fields"]
    if "estimates" in old:
        return _results_from_1(old)
    if old["settings"] is not None:
        _estimator_from_1(old["settings"])  # a model keeps only the details
    return _node("dict", spec=old["spec"], data=old["dataset"], details=old["settings"])


def _likelihood_from_2(old: Node) -> Node:
    """Format 2 had one record of details for GHK, and another for the other criteria."""
    size = len(old["bread"])
    if "is_pairwise" in old:
        name = "pairwise" if old.pop("is_pairwise") else "quadrature"
        settings = {"reference": old["params"], "nodes": old.pop("nodes")}
        old["simulation_error"] = np.zeros(size)
    else:
        name, settings = "ghk", {key: old.pop(key) for key in ("reference", "draws", "seed")}
        old |= {"params": None, "inverse": old["bread"], "n_effective": size}
    settings = _node("criterion settings", **settings)
    return _node("likelihood details", criterion=name, settings=settings, **old)


def _terms_from_2(
    group: str, subgroup: str | None, slope: str | None, labels: tuple[str, ...]
) -> tuple[Node, ...]:
    """Format 2 had an intercept, with either a slope or a second level."""
    effects = ("", slope) if slope else ("",)
    first = _node("effect term", groups=(group,), label=group, effects=effects, within=(0,))
    if subgroup is None:
        return (first,)
    groups = (subgroup,) if labels[1] == subgroup else (group, subgroup)
    return first, _node("effect term", groups=groups, label=labels[1], effects=("",), within=(0, 1))


def _record_from_2(tag: str, fields: Node) -> Node:
    """Format 2 had no index of a panel: each lag kept the waves for itself."""
    if tag in ("likelihood details", "criterion details"):
        return _likelihood_from_2(fields)
    if tag == "estimates" and fields["details"]["fields"].get("params", ()) is None:
        fields["details"]["fields"]["params"] = fields["params"]
    if tag == "random effects":
        fields["parts"] = _terms_from_2(*map(fields.pop, ("group", "subgroup", "slope", "labels")))
    if tag == "nesting":
        levels = [fields[name] for name in ("group", "subgroup") if fields[name] is not None]
        slopes = [] if (slope := fields.pop("slope")) is None else [slope]
        fields |= {
            "levels": np.array(levels),
            "regressors": np.vstack([np.ones_like(levels, float), *slopes]),
        }
    if tag == "specification":
        groups, time = fields.pop("panel_columns")
        terms = fields["layout"]["fields"]["dependence"]["fields"].get("parts")
        unit = groups or (terms and terms[-1]["fields"]["groups"][-1])
        index = {"groups": groups, "time": time, "unit_columns": (unit,) if unit else ()}
        for column in (node["fields"] for node in fields["derived"]):
            own = {"step": column.pop("step"), "waves": column.pop("waves")}
            index |= own if column["function"] != "unit_mean" else {}
        fields["index"] = _node("panel index", **index)
    return _node(tag, **fields)


def _from_2(tree: Node) -> Node:
    return _rewrite(tree, _record_from_2)


# By the format that each step reads.
MIGRATIONS: dict[int, Callable[[Node], Node]] = {1: _from_1, 2: _from_2}
