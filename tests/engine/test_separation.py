"""Separation is found where it is, and only there."""

import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import misspecified
from ..fixtures.untidy import untidy


@misspecified
def test_one_exception_is_not_separation():
    data = untidy()
    data.loc[data["PID"].idxmin(), "top"] = True
    assert smf.suop("PID ~ age + top", data).fit().converged


def test_separation_where_the_moments_have_a_root():
    """Through the centring, these conditions are met at a finite and meaningless slope."""
    design = designs.battery(40_000)
    data = design.data.assign(rare=(design.data["y3"] == 1) & (design.data.index % 400 == 0))
    with pytest.raises(smc.SeparationError, match="'y3'.*rare"):
        smf.suop([design.formula[0], design.formula[2] + " + rare"], data).fit()


def test_separation_in_one_of_many_equations():
    design = designs.binary_items(3000, 30)
    with pytest.raises(
        smc.SeparationError, match=r"answers to 'y\d+' are predicted perfectly by 'rare'"
    ):
        smf.suop(
            design.formula + " + rare", design.data.assign(rare=1 * (design.data.index < 6))
        ).fit()
