"""Stand-ins for the methods of statsmodels' base classes that have no meaning here."""

from collections.abc import Callable
from typing import NoReturn

from ..exceptions import NotApplicableError


def not_applicable(reason: str) -> Callable[..., NoReturn]:
    """Stand in for an inherited method that has no meaning here."""

    def refuse(self: object, *args: object, **kwargs: object) -> NoReturn:
        raise NotApplicableError(f"This method does not apply: {reason}")

    refuse.__doc__ = f"Not applicable: {reason}"
    return refuse
