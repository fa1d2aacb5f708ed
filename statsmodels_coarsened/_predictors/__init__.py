"""The predictors of an equation: the ways in which a linear index can enter it."""

from .base import Predictor
from .location import LOCATION
from .scale import SCALE

PREDICTORS: dict[str, Predictor] = {predictor.name: predictor for predictor in (LOCATION, SCALE)}
