"""Several fits side by side."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from .._postestimation.comparison import Comparison
from .._report.side_by_side import Style
from ..exceptions import SpecificationError
from .results.base import BaseResults
from .structural.results import SEMResults

Compared: TypeAlias = BaseResults | SEMResults | Comparison


def compare(
    fits: Mapping[str, Compared] | Sequence[Compared],
    *,
    eform: bool = False,
    stars: bool = True,
    digits: int | None = None,
    labels: Mapping[Any, str] | None = None,
    keep: str | Sequence[str] | None = None,
    drop: str | Sequence[str] | None = None,
    caption: str | None = None,
    label: str | None = None,
) -> Comparison:
    """Put several fits side by side: estimates, standard errors and error correlations.

    Parameters
    ----------
    fits : dict or list
        Results of this package, by the name of their column. The output of
        ``compare_ordered_model()`` stands for its ``OrderedModel`` fits.
    eform, stars, digits, labels, keep, drop, caption, label
        As for the ``summary_wide`` of the results.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_coarsened as smc
    >>> data = sm.datasets.anes96.load_pandas().data
    >>> moments, full = (f("selfLR + PID ~ age", data).fit() for f in (smc.suop, smc.mvoprobit))
    >>> table = smc.compare({"OP": moments.compare_ordered_model(), "SUOP": moments, "ML": full})
    >>> table.rsquared_mz.shape
    (2, 3)
    """
    if isinstance(fits, list | tuple):
        fits = {f"({position})": fit for position, fit in enumerate(fits, 1)}
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Compared) for f in fits.values())
    ):
        raise SpecificationError("compare takes a dict or a list of this package's results.")
    return Comparison(
        {
            str(name): next(iter(fit._columns.values()))
            if isinstance(fit, Comparison)
            else fit._column()
            for name, fit in fits.items()
        },
        style=Style(stars, digits, labels, keep, drop, caption, label),
        eform=eform,
    )
