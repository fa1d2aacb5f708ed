"""Turn tidy estimates into ratios, with tests and intervals from the log scale.

Beside its numbers, each frame has the columns measure, sign and remarks. The ratio of a row is
exp(sign * coef), and a sign of zero leaves the row as it is.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from .._types import Array
from ..exceptions import NotApplicableError

COEF = "coef"  # the measure of an estimate that is no ratio


def require_ratios(frames: Iterable[pd.DataFrame]) -> None:
    """Refuse ``eform=True`` for estimates of which none is a ratio."""
    if not any(frame["sign"].any() for frame in frames):
        raise NotApplicableError(
            "eform=True needs a slope whose exponential is a ratio: of odds under distr='logit', "
            "or of hazards under 'cloglog' or 'loglog', both for an ordinal outcome; or of medians "
            "under 'lognormal'. Fit one of those, or report margins()."
        )


def exponentiated(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with ratios in place of their slopes, and delta-method errors."""
    sign = frame["sign"].to_numpy()
    with np.errstate(over="ignore", invalid="ignore"):
        ratio, *ends = (np.exp(sign * frame[c].to_numpy()) for c in (COEF, "ci_lower", "ci_upper"))
        new = {COEF: ratio, "std_err": ratio * frame["std_err"]}
    new |= {"ci_lower": np.minimum(*ends), "ci_upper": np.maximum(*ends)}
    new |= {"z": sign * frame["z"]} if "z" in frame else {}
    return frame.assign(**{c: np.where(sign != 0, values, frame[c]) for c, values in new.items()})


def ends_of_ratios(ends: pd.DataFrame, sign: Array) -> pd.DataFrame:
    """Return the intervals of ratios, from two columns with those of their slopes."""
    in_order = np.where(sign[:, None] < 0, -ends.to_numpy()[:, ::-1], ends)
    with np.errstate(over="ignore"):
        return pd.DataFrame(np.where(sign[:, None] != 0, np.exp(in_order), ends), ends.index)


def remarks_on(frames: Iterable[pd.DataFrame]) -> list[str]:
    """Return what a reader must know of some rows, once each."""
    return list(dict.fromkeys(t for frame in frames for texts in frame["remarks"] for t in texts))


def _for_column(frame: pd.DataFrame) -> pd.DataFrame:
    """Return `exponentiated` for `side_by_side`. A slope that stays one among ratios is marked."""
    stays = (frame["kind"] == "slope") & (frame["sign"] == 0) & frame["sign"].any()
    terms = [f"{term}[{COEF}]" if is_marked else term for term, is_marked in stays.items()]
    return exponentiated(frame).assign(shows_interval=frame["sign"] != 0).set_axis(terms)


def in_columns(
    estimates: Mapping[str, pd.DataFrame],
) -> tuple[dict[str, pd.DataFrame], dict[str, Mapping[str, object]]]:
    """Return `_for_column` of each frame, and the line of facts that says what its slopes are."""
    measures = {name: _slope_measure(frame) for name, frame in estimates.items()}
    return {name: _for_column(frame) for name, frame in estimates.items()}, {"Slopes as": measures}


def _slope_measure(frame: pd.DataFrame) -> str:
    """Return what the slopes of one column of a table are."""
    slopes = frame[frame["kind"] == "slope"]
    return next(iter(slopes["measure"][slopes["sign"] != 0]), COEF if len(slopes) else "")
