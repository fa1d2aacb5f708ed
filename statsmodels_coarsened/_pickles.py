"""Write pickles that every supported stack reads, and read those of the others."""

import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta, timezone
from os import PathLike
from typing import IO, Any
from zoneinfo import ZoneInfo

import numpy as np

from .exceptions import SpecificationError

PROTOCOL = 4  # under 5, NumPy 2 names a function that NumPy 1.26 lacks

# pandas 2 keeps time zones as objects of pytz, which pandas 3 does not install.
_ZONES: dict[str, Callable[..., object]] = {
    "_p": lambda name, *details: ZoneInfo(name),
    "_UTC": lambda: timezone.utc,
    "FixedOffset": lambda minutes: timezone(timedelta(minutes=minutes)),
}


class _Reader(pickle.Unpickler):
    """Finds what another stack's pickle names under its name in this one."""

    def find_class(self, module: str, name: str) -> Any:
        if module == "pytz" and name in _ZONES:
            return _ZONES[name]
        if module == "joblib.numpy_pickle":
            raise SpecificationError("The file was written by joblib. Open it with joblib.load.")
        if module == "__mp_main__":  # the user's script, as a spawned worker names it
            module = "__main__"
        core = "numpy.core" if np.__version__.startswith("1.") else "numpy._core"
        module = re.sub(r"^numpy\._?core\b", core, module)
        return super().find_class(module, name)


def read_pickle(file: IO[bytes]) -> Any:
    """Load a pickle, whichever supported versions of NumPy and pandas wrote it."""
    return _Reader(file).load()


def write_pickle(thing: object, file: str | PathLike[str] | IO[bytes]) -> None:
    """Save an object to a path or an open file, so that every supported stack reads it."""
    with opened(file, "wb") as handle:
        pickle.dump(thing, handle, PROTOCOL)


@contextmanager
def opened(file: str | PathLike[str] | IO[bytes], mode: str) -> Iterator[IO[bytes]]:
    """Open a path and close it afterwards, or pass an open file through."""
    if isinstance(file, str | bytes | PathLike):
        with open(file, mode) as handle:
            yield handle
    else:
        yield file
