"""The predictors of an equation: the ways in which a linear index can enter it."""

from .base import Predictor
from .location import LOCATION

PREDICTORS: dict[str, Predictor] = {predictor.name: predictor for predictor in (LOCATION,)}
