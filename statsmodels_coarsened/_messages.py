"""Notes that are both warned of and kept for the summary, and the wording they share."""

import difflib
import inspect
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from . import exceptions
from ._types import Seed

_PACKAGE = os.path.dirname(__file__) + os.sep


@dataclass(frozen=True)
class Note:
    """A line under the summary; `category` names its warning class, or is empty."""

    text: str
    category: str = ""
    explains: str = ""  # a factor or column whose errors it is the likely cause of

    @property
    def line(self) -> str:
        """The note as it stands under a summary."""
        return f"Warning: {self.text}" if self.category else self.text


class Notes(list[Note]):
    """The notes gathered so far."""

    def inform(self, text: str) -> None:
        """Add a remark, which is shown under the summary but not warned of."""
        self.append(Note(text))

    def warn(self, category: type[Warning], text: str, explains: str = "") -> None:
        """Add a warning, unless it is there already."""
        note = Note(text, category.__name__, explains)
        if note not in self:
            self.append(note)

    def emit(self) -> None:
        """Give the warnings among the notes."""
        for note in self:
            if note.category:
                warn(getattr(exceptions, note.category), note.text)


def _names(text: str, name: str) -> bool:
    """Return whether a message names a factor: alone, in an expression, or by its dummies."""
    return re.search(r"{0}\[|['(]{0}[',) ]".format(re.escape(name)), text) is not None


@contextmanager
def naming_causes(notes: Iterable[Note]) -> Iterator[None]:
    """Open an error about a factor or a column with the note that explains it."""
    try:
        yield
    except (exceptions.DataError, exceptions.SpecificationError) as error:
        causes = [n.text for n in notes if n.explains and _names(str(error), n.explains)]
        error.args = (" ".join([*causes, str(error)]),)
        raise


def warn(category: type[Warning], text: str) -> None:
    """Warn at the user's line, however deep the call is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") in ("functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 8, quote: bool = True) -> str:
    """Join items for a message, cutting a long list short."""
    texts = [f"'{item}'" if quote and isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return a sentence that leads from a misspelt word to the nearest known one."""
    names = [str(name) for name in known]
    close = difflib.get_close_matches(str(word), names, n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    return f"Choose from {listing(names, 12)}." if names else "There are none to choose from."


def check_choice(option: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value of an option that is not one of its choices."""
    if not isinstance(value, str) or value not in choices:
        raise exceptions.SpecificationError(
            f"{option}={value!r} is not a valid choice. Use one of {listing(choices)}."
        )


def check_alpha(alpha: float) -> None:
    """Refuse a significance level outside (0, 1)."""
    if isinstance(alpha, str) or alpha is None or not 0 < alpha < 1:
        raise exceptions.SpecificationError(
            f"alpha={alpha!r} must lie between 0 and 1. Use 0.05 for 95% intervals."
        )


def generator_from(seed: Seed) -> np.random.Generator:
    """Return the random numbers that the user's ``seed=`` asks for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise exceptions.SpecificationError(
            f"seed={seed!r} must be a whole number, at least 0, or a NumPy Generator."
        ) from error


# Options of statsmodels; one of ours that marks the function they were given to; and the answer.
_HABITS = (
    (
        ("weights", "var_weights", "pweights", "fweights"),
        "sample_weights",
        "Pass sample_weights= for survey weights, or freq_weights= for counts of identical rows.",
    ),
    (
        ("weights", "sample_weights", "freq_weights"),
        "maxiter",
        "Weights belong to the model: give it sample_weights= or freq_weights=.",
    ),
    (
        ("method", "optim_method", "skip_hessian", "full_output", "retall", "callback"),
        "maxiter",
        "There is no optimizer to choose or steer: leave it out. maxiter= and tol= set the stop.",
    ),
    (("use_t",), "maxiter", "Intervals use t where units or clusters are few. Leave it out."),
    (("groups", "cluster", "clusters"), "cov_kwds", "Pass cov_kwds={'groups': ...} to cluster."),
    (("cov_type", "cov_kwds", "cluster"), "distr", "Standard errors are chosen in fit()."),
    (
        ("family", "link", "method"),
        "distr",
        "Choose the error distribution with distr='probit', 'logit', 'cloglog' and so on.",
    ),
    (("hasconst",), "distr", "The cut points stand in for the constant: leave it out."),
    (("exposure",), "offset", "Pass its logarithm as offset=."),
)


def refuse_unknown(options: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the first option whose name is not known, and say what to use."""
    known = list(known)
    for name in options:
        if name not in known:
            habits = (text for names, sign, text in _HABITS if name in names and sign in known)
            raise exceptions.SpecificationError(
                f"Unknown option '{name}'. {next(habits, '') or suggestion(name, known)}"
            )


# By remedy, its words for the functions that take formulas, arrays, items or a table of counts.
_REMEDIES = {
    "continuous": (
        "If it is continuous write exact({0}); otherwise group its values.",
        "Group its values, or if it is continuous use smf.suop, which takes exact({0}).",
        "If it is continuous pass continuous=['{0}']; otherwise group its values.",
        "Merge neighbouring rows or columns of the table.",
    ),
    "factor": ("write C({0})", *["make it a Categorical"] * 3),
    "numbers": ("write I({0})", *["write them with a plain minus sign"] * 3),
    "convergence": (*["Raise maxiter, or simplify the model."] * 2, *["Merge rare levels."] * 2),
    "fractions": (*[" If they are answers, state the levels=."] * 3, ""),
    "repair": (*["nearest_corr()"] * 2, *["repair=True"] * 2),
}
INTERFACES = ("formula", "arrays", "items", "table")


def remedy_for(interface: str, problem: str, name: str = "") -> str:
    """Return a remedy in the terms of the function that the user called."""
    return _REMEDIES[problem][INTERFACES.index(interface)].format(name)
