"""The error laws, by the name that ``distr=`` takes."""

from .base import Distribution
from .logistic import Logistic
from .normal import Normal

DISTRIBUTIONS: dict[str, Distribution] = {"probit": Normal(tabulated=True), "logit": Logistic()}

# Reported residuals keep their relative accuracy even where they are as small as 1e-200.
PRECISE_DISTRIBUTIONS = DISTRIBUTIONS | {"probit": Normal(tabulated=False)}
