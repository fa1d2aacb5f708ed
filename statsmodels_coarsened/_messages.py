"""Notes that are both warned of and kept for the summary, and the wording they share."""

import difflib
import inspect
import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from . import exceptions

_PACKAGE = os.path.dirname(__file__) + os.sep


@dataclass(frozen=True)
class Note:
    """A line under the summary; `category` names its warning class, or is empty."""

    text: str
    category: str = ""


class Notes(list[Note]):
    """The notes gathered so far."""

    def inform(self, text: str) -> None:
        """Add a remark, which is shown under the summary but not warned of."""
        self.append(Note(text))

    def warn(self, category: type[Warning], text: str) -> None:
        """Add a warning, unless it is there already."""
        note = Note(text, category.__name__)
        if note not in self:
            self.append(note)

    def emit(self) -> None:
        """Give the warnings among the notes."""
        for note in self:
            if note.category:
                warn(getattr(exceptions, note.category), note.text)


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
    if not 0 < alpha < 1:
        raise exceptions.SpecificationError(
            f"alpha={alpha!r} must lie between 0 and 1. Use 0.05 for 95% intervals."
        )


def refuse_unknown(options: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the first option whose name is not known, and suggest another."""
    known = list(known)
    for name in options:
        if name not in known:
            raise exceptions.SpecificationError(
                f"Unknown option '{name}'. {suggestion(name, known)}"
            )
