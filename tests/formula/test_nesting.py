"""A formula that is nested too deeply is refused, and one that Python can read still runs."""

import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures.helpers import close

DEEP = 30_000


@pytest.mark.parametrize(
    "term",
    [
        "(" * DEEP + "age" + ")" * DEEP,
        "(educ + " * DEEP + "age" + ")" * DEEP,
        "I(" + "[{(" * DEEP + "age" + ")}]" * DEEP + ")",
        "(" * DEEP,
        "I(" + "- ~+" * DEEP + "age)",
    ],
    ids=["round", "sums", "mixed", "unclosed", "signs"],
)
def test_the_limit_holds_on_every_side(data, term):
    for formula, scale in ((f"vote ~ {term}", None), (f"{term} ~ age", None), ("PID ~ age", term)):
        with pytest.raises(smc.SpecificationError, match="nested too deeply.*the limit is"):
            smf.mvoprobit(formula, data, scale=scale)


@pytest.mark.parametrize(
    "term", ["age" + ":educ" * 1000, "I(" + "not " * 7000 + "age)"], ids=["patsy", "python"]
)
def test_a_chain_that_a_parser_gives_up_on(data, term):
    with pytest.raises(smc.SpecificationError, match="nested too deeply"):
        smf.suop(f"vote ~ {term}", data)


def test_what_can_be_read_is_fitted(data):
    name = "(" * 600
    expected, data[name] = smf.suop("vote ~ age", data).fit().params, data["age"]
    for term in ("(" * 100 + "age" + ")" * 100, "I(" + "-" * 600 + "age)", f"`{name}`"):
        close(smf.suop(f"vote ~ {term}", data).fit().params, expected)  # the very same numbers
