"""An equation can have more than one index."""

import pytest
import statsmodels.formula.api as smf

from statsmodels_coarsened._description.parameters import lay_out
from statsmodels_coarsened._predictors.location import LOCATION, Location

from ..fixtures.helpers import SAME_ROOT, assert_same_fit, close


class SecondLocation(Location):
    name = "second"

    def label(self, column):
        return f"second.{column}"


@pytest.mark.parametrize("make", [smf.suop, smf.mvoprobit])
def test_a_location_split_into_two_indices_is_the_same_model(data, monkeypatch, make):
    formulas = ["selfLR ~ age + educ", "censored(TVnews, 0, 7) ~ age + income"]
    whole = make(formulas, data).fit()

    def split(drafts, *others):
        predictors = {LOCATION: [0], SecondLocation(): [1]}
        return lay_out([draft._replace(predictors=predictors) for draft in drafts], *others)

    monkeypatch.setattr("statsmodels_coarsened._description.build.lay_out", split)
    parts = make(formulas, data).fit()
    assert list(parts.params.index[:2]) == ["selfLR.age", "selfLR.second.educ"]
    assert_same_fit(parts, whole)
    close(parts.predict(data), whole.predict(data), SAME_ROOT)
