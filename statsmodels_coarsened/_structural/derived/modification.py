"""Score tests: how much better a model would fit if some parameters were freed."""

import itertools

import numpy as np
import pandas as pd

from ..._special.chunks import chunks
from ..._types import Array
from ..fit import StructuralFit, tangent_basis
from ..implied import Cells
from ..text.equalities import name_of
from ..text.syntax import Statement
from .measures import refuse_unconverged

NEW_SHARE = 1e-7  # of a direction's squared length, below which the model has it already


class Scores:
    """The residuals of a fit, and the directions in which it can move already."""

    def __init__(self, fit: StructuralFit) -> None:
        self._fit, distance = fit, fit.distance
        self.residuals = distance.residuals(fit.groups).ravel()
        self.basis = tangent_basis(distance.jacobian(fit.params))[0]

    def directions(self, group: int, cells: Cells) -> tuple[Array, Array]:
        """Return how n parameters of a group move the statistics beyond the `basis`, (G m, n).

        They are scaled by their whole lengths, which are returned too.
        """
        errors = self._fit.moments.errors
        own = (self._fit.groups[group].derivatives(cells) / errors[group]).T
        lengths = np.maximum(np.linalg.norm(own, axis=0), 1e-300)
        own, rows = own / lengths, slice(group * len(own), (group + 1) * len(own))
        found = -self.basis @ (self.basis[rows].T @ own)
        found[rows] += own
        return found, lengths


def _candidates(fit: StructuralFit) -> list[Statement]:
    """Return the parameters that the model fixes, and those of the usual kinds that it lacks."""
    table, variables = fit.table, fit.moments.variables
    indicators = [
        k for k in variables.outcomes if any(r.op == "=~" and r.rhs == k for r in table.rows)
    ]
    regressions = [row for row in table.rows if row.op == "~"]
    targets = list(dict.fromkeys(row.lhs for row in regressions))
    sources = list(dict.fromkeys([*targets, *(row.rhs for row in regressions)]))
    inner = [*table.factors, *(k for k in variables.outcomes if k not in indicators)]
    new = [Statement(f, "=~", k) for f in table.factors for k in indicators]
    for members in (variables.outcomes, inner):
        new += [Statement(a, "~~", b) for a, b in itertools.combinations(members, 2)]
    new += [Statement(a, "~", b) for a in [*targets, *inner] for b in sources if a != b]
    new += [Statement(k, "~", x) for k in indicators for x in variables.covariates]
    found: dict[tuple[str, ...], Statement] = {}
    for row in (*table.rows, *new):
        found.setdefault(row.key, row)
    return list(found.values())


def modification_indices(fit: StructuralFit) -> pd.DataFrame:
    """Return a line for each parameter that could be freed or untied alone, the largest first."""
    refuse_unconverged(fit)
    scores, rows, moments = Scores(fit), _candidates(fit), fit.moments
    cells, frames = fit.structure.locate(rows), []
    for group, end in enumerate(moments.variables.suffixes):
        for part in chunks(len(rows), 2**22 // moments.values.size):
            directions, lengths = scores.directions(group, cells.take(part))
            is_new = (size := (directions**2).sum(axis=0)) > NEW_SHARE
            directions, size = directions[:, is_new], size[is_new]
            score, own = scores.residuals @ directions, list(itertools.compress(rows[part], is_new))
            columns = {
                **{field: [getattr(row, field) for row in own] for field in ("lhs", "op", "rhs")},
                **({"group": [moments.variables.groups[group]] * len(own)} if end else {}),
                "mi": score**2 / size,
                "epc": score / size / lengths[is_new],
                "chi2": score**2 / (directions * moments.times(directions)).sum(axis=0),
            }
            frames.append(pd.DataFrame(columns, [name_of(row) + end for row in own]))
    frame = pd.concat([each for each in frames if len(each)] or frames[:1])
    frame["pvalue"] = [moments.variance.pvalue(chi2, 1, False) for chi2 in frame["chi2"]]
    return frame.sort_values("mi", ascending=False, kind="stable")
