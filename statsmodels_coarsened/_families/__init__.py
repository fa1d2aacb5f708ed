"""The outcome families: the ways in which a latent value can be seen."""

from .base import Family
from .censored import Censored
from .exact import EXACT
from .interval import Interval
from .ordinal import ORDINAL

# Those that a formula marks by name, as in exact(y). An unmarked outcome is ordinal.
MARKED_FAMILIES: dict[str, Family] = {
    family.name: family for family in (EXACT, Censored(), Interval())
}
FAMILIES: dict[str, Family] = {ORDINAL.name: ORDINAL, **MARKED_FAMILIES}
