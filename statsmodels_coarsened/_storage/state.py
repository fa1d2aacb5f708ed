"""The pickled state of a public object: a format version, and a tree of plain values.

To change a stored record, raise FORMAT_VERSION and add a step to `migrations`.
"""

from typing import Any

from ..exceptions import SpecificationError
from .migrations import MIGRATIONS
from .tree import from_tree, to_tree

FORMAT_VERSION = 3

State = dict[str, Any]


def encode(**contents: object) -> State:
    """Return the state that holds some named values."""
    return {"format_version": FORMAT_VERSION, "contents": to_tree(contents)}


def decode(state: State) -> dict[str, Any]:
    """Return the named values of a state of this format or an earlier one."""
    version, tree = state["format_version"], state["contents"]
    if version > FORMAT_VERSION:
        raise SpecificationError(
            f"This fit was saved in format {version}, but this release reads up to format "
            f"{FORMAT_VERSION}. Upgrade statsmodels-coarsened."
        )
    for older in range(version, FORMAT_VERSION):
        tree = MIGRATIONS[older](tree)
    return from_tree(tree)
