"""The progress bar of long computations, in terminals and notebooks."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec

from tqdm import tqdm

_QUIET_SECONDS = 2.0
_NO_STREAM = AttributeError, ValueError, OSError  # sys.stderr is replaced, absent or closed


def _someone_is_watching() -> bool:
    with suppress(*_NO_STREAM):
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    return False


class Progress:
    """One bar for a whole computation. It names the stage, and fills once per pass over the data.

    `disp` shows it always or never; None shows it to someone who has waited for two seconds.
    """

    def __init__(self, disp: bool | None) -> None:
        self.stage = ""
        self._is_counting = False
        self._bar: tqdm | None = None
        self._shown_from = 0.0 if disp else math.inf
        if disp is None and _someone_is_watching():
            self._shown_from = time.monotonic() + _QUIET_SECONDS

    def report(self, done: int, total: int) -> None:
        """Show that `done` of the `total` blocks of this pass are finished."""
        if not self._is_counting:
            self._show(self.stage, done, total)

    @contextmanager
    def counting(self, stage: str, total: int) -> Iterator[Callable[[int], None]]:
        """Give the bar over to the rounds of a loop, and yield what reports those done."""
        self._is_counting = True
        try:
            yield lambda done: self._show(stage, done, total)
        finally:
            self._is_counting = False

    def _show(self, stage: str, done: int, total: int) -> None:
        if time.monotonic() < self._shown_from:
            return
        try:
            if self._bar is None:
                self._bar = self._open(stage, total)
            if done == 1 or total != self._bar.total:
                self._bar.set_description(stage, refresh=False)
                self._bar.reset(total)
            self._bar.update(done - self._bar.n)
        except _NO_STREAM:
            self._shown_from = math.inf

    def _open(self, stage: str, total: int) -> tqdm:
        if "ipykernel" in sys.modules and find_spec("ipywidgets"):  # tqdm warns without widgets
            from tqdm.auto import tqdm as fitting_bar

            return fitting_bar(total=total, desc=stage, leave=False)
        sys.stderr.write("")  # fail here, and not in a half-made bar
        return tqdm(total=total, desc=stage, leave=False)

    def close(self) -> None:
        """Take the bar away, if it was shown."""
        if self._bar is not None:
            with suppress(*_NO_STREAM):
                self._bar.close()
