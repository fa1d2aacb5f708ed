"""The outcome of checking one assumption of a fit."""

from dataclasses import dataclass

import numpy as np

from .._messages import Notes
from ..exceptions import AssumptionWarning

# A check rejects below this. Several run on every fit, and together they should seldom cry wolf.
LEVEL = 0.003
WEAK_F = 10  # Staiger and Stock's rule for the F statistic of instruments

OK, MINOR, VIOLATED, NOT_NEEDED, NOT_TESTED = "ok", "minor", "violated", "not needed", "not tested"


@dataclass(frozen=True)
class Finding:
    """One row of ``results.check()``."""

    assumption: str
    test: str
    verdict: str
    statistic: float = np.nan
    pvalue: float = np.nan
    damage: str = ""  # what is wrong, and by how much
    remedy: str = ""

    def report(self, notes: Notes) -> None:
        """Warn if the assumption is violated."""
        if self.verdict == VIOLATED:
            notes.warn(AssumptionWarning, f"{self.damage} {self.remedy}")
