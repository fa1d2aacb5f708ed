"""The error laws, by the name that ``distr=`` takes."""

from .._messages import check_choice
from .base import Distribution
from .logistic import Logistic
from .normal import Normal

DISTRIBUTIONS: dict[str, Distribution] = {
    "probit": Normal(),
    "logit": Logistic(),
}


def find_distribution(name: str) -> Distribution:
    """Return the error law that ``distr=name`` asks for."""
    check_choice("distr", name, tuple(DISTRIBUTIONS))
    return DISTRIBUTIONS[name]
