"""Tables, tests, the diagram and saving."""

import io
import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest

import statsmodels_coarsened as smc

from ..fixtures.helpers import close, quietly
from . import samples

DATA = samples.factors(600)
TEXT = "f =~ y1 + y2 + y3\ng =~ y5 + y6 + y8\nf ~ c(a, b)*x\ng ~ f\ngap := a - b"


@cache
def grouped():
    return smc.sem(TEXT, DATA, by="d", equal=["thresholds", "loadings"]).fit()


def test_the_summary():
    results = grouped()
    text = results.summary().as_text()
    assert f"Group 1 (N = {DATA['d'].sum()}): Regressions" in text and "nan" not in text
    line = next(line for line in text.splitlines() if line.startswith("f~x")).split()
    assert line[1:3] == [f"{results.params['f~x[0]']:.4f}", f"{results.bse['f~x[0]']:.4f}"]
    assert "Cut points" not in results.summary(cuts=False).as_text()
    standardized = results.summary(standardized=True)
    assert "nan" not in standardized.as_text() and "f=~y2" in standardized.as_html()
    assert "toprule" in standardized.as_latex()


def test_tables_for_a_paper():
    plain = smc.sem("f =~ y1 + y2 + y3\nf ~ x", DATA).fit()
    wide = grouped().summary_wide(keep=["loading", "slope"], digits=2).as_text()
    row = next(line for line in wide.splitlines() if line.startswith("f~x")).split()
    assert row[1:] == [f"{grouped().params[f'f~x[{g}]']:.2f}***" for g in (0, 1)]
    assert "cut1" not in wide and "RMSEA" in wide
    text = repr(smc.compare({"one": plain, "suop": smc.suop("y1 ~ x", DATA).fit()}))
    assert f"{plain.params['f=~y2']:.4f}" in text and "CFI" in text
    with pytest.raises(smc.NotApplicableError, match="needs a slope whose exponential"):
        smc.compare([plain], eform=True)
    logit = smc.suop("y1 ~ x", DATA, distr="logit").fit()
    assert f"{plain.params['f~x']:.4f}" in repr(smc.compare([plain, logit], eform=True))


def test_pooling_one_fit_with_itself_changes_nothing():
    with quietly():
        pooled = smc.pool([grouped()] * 3)
    close(pooled.bse, grouped().bse, 1e-12)
    close(pooled.effects()["std_err"], grouped().effects()["std_err"], 1e-12)


def test_linear_hypotheses():
    results = grouped()
    test = results.t_test("f~x[0] = f~x[1]")
    close([test.effect[0], test.sd.item()], [results.params["gap"], results.bse["gap"]], 1e-9)
    close(results.wald_test("gap = 0").statistic, results.tvalues["gap"] ** 2, 1e-9)
    close(results.t_test("f=~y2[0] = 1").sd, results.bse["f=~y2[0]"], 1e-12)
    close(np.sqrt(np.diag(results.cov_params())), results.bse, 1e-12)
    close(results.conf_int(0.1)[1], results.params + 1.6448536 * results.bse, 1e-7)


def test_slopes_per_unit_of_a_covariate():
    scaled, per_unit = (
        grouped().standardized(covariates=c).loc["f~x[1]", "coef"] for c in (True, False)
    )
    close(scaled, per_unit * DATA["x"][DATA["d"] == 1].std(ddof=0), 1e-12)
    close(grouped().rsquared["f[1]"], scaled**2, 1e-12)


def test_the_diagram():
    figure = grouped().plot_paths(group=1)
    shown = {text.get_text() for text in figure.axes[0].texts}
    assert {"f", "y8", "x", f"{grouped().standardized().loc['g~f[1]', 'coef']:.2f}"} <= shown
    plt.close(figure)
    with pytest.raises(smc.SpecificationError, match="is not a group"):
        grouped().plot_paths(group="east")


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(remove_data):
    results, file = grouped(), io.BytesIO()
    pickle.loads(pickle.dumps(results)).save(file, remove_data)
    assert b"statsmodels_coarsened._" not in file.getvalue() and b"stratum" not in file.getvalue()
    file.seek(0)
    loaded = smc.load(file)
    assert loaded.summary().as_text() == results.summary().as_text()
    for call in ("modification_indices", "effects", "reliability"):
        assert getattr(loaded, call)().equals(getattr(results, call)())
    assert loaded.ability(DATA[:5]).equals(results.ability(DATA[:5]))
    if remove_data:
        with pytest.raises(smc.NotApplicableError, match="remove_data"):
            loaded.ability()
    else:
        assert loaded.model.fit().params.equals(results.params)


def test_saved_models_and_new_groups():
    model = pickle.loads(pickle.dumps(smc.sem("f =~ y1 + y2 + y3", DATA)))
    found = model.fit().test_invariance("d")
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    loaded = pickle.loads(pickle.dumps(model.fit()))
    with pytest.raises(smc.SpecificationError, match="Pass its values"):
        loaded.test_invariance("d")
    assert loaded.test_invariance(DATA["d"]).table.equals(found.table)


def test_a_negative_specific_loading_reverses_no_item():
    rng = np.random.default_rng(0)
    general, specific = rng.normal(size=(2, 3000, 1))
    latent = general + specific * [0.8, 0.7, 0.7, -0.2, 0, 0, 0] + rng.normal(size=(3000, 7))
    data = dict(zip("abcdefg", np.digitize(latent, [-1, 0, 1]).T))
    text = "all =~ a + b + c + d + e + f + g; own =~ a + b + c + d; all ~~ 0*own"
    results = smc.sem(text, data, std_lv=True).fit()
    assert results.params["own=~d"] < 0 and set(results.reliability()["reversed"]) == {""}
