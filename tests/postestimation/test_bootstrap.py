"""The bootstrap draws what the design says was sampled."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import SAME_ROOT, close, quietly
from ..fixtures.surveys import REPLICATES, stratified


@pytest.mark.parametrize(
    ("make", "options", "cov_kwds"),
    [
        (smf.suop, {"freq_weights": "count"}, None),
        (smf.suop, {}, {"groups": "cluster", "jackknife": False}),
        (
            smf.mvoprobit,
            {"sample_weights": "weight"},
            {"groups": "psu", "strata": "stratum", "fpc": "population"},
        ),
    ],
)
@pytest.mark.slow
def test_the_spread_is_the_sandwichs(make, options, cov_kwds):
    results = make("vote + exact(income) ~ educ", stratified(), **options).fit(cov_kwds=cov_kwds)
    found = results.bootstrap(200, seed=0)
    close(found.bse, results.bse, rtol=0.17)  # 200 samples give 5%
    assert found.params.equals(results.params) and found.replicates.shape == (200, len(found.bse))
    ends = found.conf_int()
    assert ((ends[0] < results.params) & (results.params < ends[1])).all()
    close(np.diag(found.cov_params()), found.bse**2, 1e-12)


def test_a_sample_is_a_fit_on_units_drawn_whole():
    design = designs.panel(300, 0)
    results = smf.fmop(design.formula, design.data, **design.options).fit()
    drawn = np.random.default_rng(5).multinomial(300, np.full(300, 1 / 300))[design.data["id"]]
    again = smf.fmop(design.formula, design.data, freq_weights=drawn, **design.options)
    with quietly():  # repeated units look like more evidence than they are
        close(results.bootstrap(2, seed=5).replicates.iloc[0], again.fit().params, SAME_ROOT)


def test_failures_and_refusals(data, capsys):
    rare = smf.suop("y ~ age", data.assign(y=data["vote"].mask(data.index == 0, 2))).fit(disp=True)
    with pytest.warns(smc.InferenceWarning, match="of 20 bootstrap samples could not be fitted"):
        found = rare.bootstrap(20, seed=0)
    assert len(found.replicates) == 20 - found.n_failed and "that failed" in repr(found)
    assert "Bootstrap" in capsys.readouterr().err
    with pytest.raises(smc.SpecificationError, match="at least 2"):
        rare.bootstrap(1)
    model = smf.suop("vote ~ age", stratified(), sample_weights="weight")
    with pytest.raises(smc.NotApplicableError, match="already come from fitting again"):
        model.fit(cov_kwds={"weights": REPLICATES, "scale": 0.1}).bootstrap()


def test_a_large_sample_is_refitted_and_checked_for_separation():
    """There a part of the sample vouches for the start, which must not hide a separated draw."""
    rng, n = np.random.default_rng(0), 8000
    data = pd.DataFrame({"x": rng.normal(size=n), "rare": np.arange(n) < 40})
    data["y"] = (data["x"] + rng.normal(size=n) > 0) | data["rare"]
    data.loc[0, "y"] = False  # the one unit that keeps 'rare' from predicting y
    draws = np.random.default_rng(1).multinomial(n, np.full(n, 1 / n), size=12)
    again = smf.suop("y ~ x", data, freq_weights=draws[0]).fit().params
    close(smf.suop("y ~ x", data).fit().bootstrap(2, seed=1).replicates.iloc[0], again, 1e-6)
    with quietly():
        found = smf.suop("y ~ x + rare", data).fit().bootstrap(12, seed=1)
    assert found.n_failed == (draws[:, 0] == 0).sum() > 0
