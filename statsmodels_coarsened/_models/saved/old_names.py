"""The private paths by which the pickles of 0.1.0 and 0.2.0 name classes and functions.

`pickle.load` offers no hook for a renamed class, so each path that is gone is put back as an empty
module. When a class that such a pickle names is moved, `tests/released` fails: add it here.
"""

import sys
from types import ModuleType, SimpleNamespace

from ..._checks.on_request.hypotheses import ChiSquareTest
from ..._dependence.effects.structure import RandomEffects
from ..._postestimation.comparison import Comparison, FitColumn
from ..._postestimation.effects.table import Effects
from ..._postestimation.prediction import Prediction
from ..._postestimation.single_equation import WeightedOrderedModel
from ..._report.report import Report
from ..._report.table import Table
from ..compare import compare
from ..results.common import CoarsenedResults
from ..results.likelihood_results import LikelihoodResults
from ..results.moment_results import MomentResults
from ..simulation import expected_between_cov, simulate
from . import old_objects, records  # noqa: F401, for what they register

_PACKAGE = __name__.partition(".")[0]


class Relic(SimpleNamespace):
    """Stands for a class that is gone, and holds the attributes for `old_objects` to read."""


_GONE: dict[str, dict[str, object]] = {
    # Named by 0.1.0.
    "_analysis": {},
    "_analysis.comparison": {"Comparison": Comparison, "FitColumn": FitColumn},
    "_analysis.hypotheses": {"ChiSquareTest": ChiSquareTest},
    "_analysis.margeff": {"MarginalEffects": Effects},
    "_analysis.prediction": {"Prediction": Prediction},
    "_analysis.single_equation": {"_WeightedOrderedModel": WeightedOrderedModel},
    "_data.captured": {"Captured": Relic},
    "_data.designs": dict.fromkeys(["Column", "Design", "Factor"], Relic),
    "_data.expressions": dict.fromkeys(["Expression", "Transform"], Relic),
    "_data.rows": {"Rows": Relic},
    "_data.specification": dict.fromkeys(["Dataset", "Outcome", "Specification"], Relic),
    "_data.table": {"Table": Relic},
    "_description": dict.fromkeys(["Equation", "Layout", "Sample"], Relic),
    "_models.likelihood_results": {"LikelihoodResults": LikelihoodResults},
    "_models.linear_tests": {"LinearTests": CoarsenedResults},
    "_models.moment_results": {"MomentResults": MomentResults},
    "_models.postestimation": {"CoarsenedResults": CoarsenedResults, "compare": compare},
    "_models.presentation": {"Presentation": CoarsenedResults},
    "_models.results": {"Results": CoarsenedResults},
    "_report.tables": {"Report": Report, "Table": Table},
    "_simulation": {"simulate": simulate, "expected_between_cov": expected_between_cov},
    # Named by 0.2.0.
    "_dependence.random_effects": {"RandomEffects": RandomEffects},
    "_expressions.captured": {"Captured": Relic},
    "_postestimation.single_equation": {
        "_WeightedOrderedModel": WeightedOrderedModel,
        "_ordered_model": Relic,
    },
}


def restore() -> None:
    """Make the old paths lead to what stands for them now."""
    for path, names in _GONE.items():
        name = f"{_PACKAGE}.{path}"
        vars(sys.modules.setdefault(name, ModuleType(name))).update(names)
