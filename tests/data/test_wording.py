"""Labels that mean no answer, and labels that tell their own order."""

import re

import numpy as np
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc
from statsmodels_coarsened._data.wording import is_non_answer, non_answers

from ..fixtures.helpers import assert_same_fit, quietly, warned

NO_ANSWER = """Don’t know|-9. Refused|DK/NA|Prefer not to say|iap|Weiß nicht|DON'T KNOW|(8) Refusal
|[-1] keine Angabe|Don't know (98)|N/A|n/a|Refused / no answer|.d|.i: inapplicable|Ne sait pas|NS/NC
|No sabe|Non so|Não sabe|Weet niet|Vet ej|Nie wiem|(DO NOT READ) Don't know|(Refused)|Не знаю
|-1. Inapplicable, not selected|Can't choose|I'd rather not say|99 = Not applicable|Donâ€™t know"""
ANSWERS = """No|None|Never|Not at all|Neither agree nor disagree|Neutral / no opinion|Know a lot
|Not very important|Trifft nicht zu|Nie|Not satisfied|Namibia|Na klar|Refuse collection
|5|Don't agree"""


def test_non_answers():
    for listed, expected in ((NO_ANSWER, True), (ANSWERS, False)):
        found = {label: is_non_answer(label.strip()) for label in listed.split("|")}
        assert found == dict.fromkeys(found, expected)
    assert non_answers(["DK", "NO", "SE"]) == non_answers(["Disagree", "Not sure", "Agree"]) == []
    assert non_answers(["N", "Y", "DK"]) + non_answers(["No", "Yes", "Unsure"]) == ["DK", "Unsure"]


@pytest.mark.parametrize(
    "names",
    [
        ["1 - Disagree", "2 - Neither", "10 - Agree"],
        ["Disagree (1)", "Neither (2)", "Agree (3)"],
        ["[-1] Worse", "[0] Same", "[1] Better"],
        ["1. Not at all", "2", "3. Very"],
        ["0 Never", "1 Sometimes", "2 Always"],
        ["5-9", "10-64", "65+"],
        ["No", "YES"],
        ["Nein", "Ja"],
    ],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_labels_that_carry_their_order(data, names, dtype):
    data["y"] = data["PID"].astype(int) * len(names) // 7
    expected = smf.suop("y ~ age", data).fit()
    fit = smf.suop("y ~ age", data.assign(y=data["y"].map(names.__getitem__).astype(dtype))).fit()
    assert_same_fit(fit, expected)
    assert " < ".join(names) in fit.summary().as_text()


@pytest.mark.parametrize(
    "names",
    [
        ["1 week", "2 days", "3 months"],
        ["1-2 a week", "2-3 a month", "5-6 a year"],
        ["10 minutes", "1 hour", "2 hours"],
        ["No", "Maybe", "Yes"],
        ["1 - a", "1 - b", "2 - c"],
    ],
)
def test_labels_that_only_seem_to(data, names):
    with pytest.raises(smc.DataError, match="no stated order.*levels="):
        smf.suop("y ~ age", data.assign(y=np.resize(names, len(data))))


def test_non_answers_among_ordered_labels(data):
    data["y"] = np.resize(["No", "Yes", "Yes", "Don't know"], len(data))
    with pytest.raises(smc.DataError, match=re.escape("""na_values={'y': ["Don't know"]}""") + "$"):
        smf.suop("y ~ age", data)
    with quietly():
        assert smf.suop("y ~ age", data, na_values="don't know").fit().levels == {
            "y": ["No", "Yes"]
        }
    data["y"] = np.resize(["1. Low", "2. High", "-9. Refused"], len(data))
    warned(smc.DataWarning, "answers: '-9. Refused'", lambda: smf.suop("y ~ age", data).fit())
