"""The statsmodels interface: every inherited public method works or says why not."""

import subprocess
import sys

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.sandbox.regression.gmm import GMM, GMMResults

import statsmodels_coarsened as smc

from ..fixtures.helpers import TWO_EQUATIONS, close, differences


def test_classes(results):
    assert isinstance(results, GMMResults) and isinstance(results.model, GMM)
    assert issubclass(smc.FMOP, GMM) and issubclass(smc.MVOrderedProbit, GenericLikelihoodModel)
    assert results.model.endog_names == "selfLR + PID"


def test_import_adds_four_names_and_nothing_else():
    script = """
import sys, warnings, statsmodels.api, statsmodels.formula.api as smf
def state():
    return {(name, key, id(value)) for name, module in sys.modules.items() if name in names
            for key, value in vars(module).items() if not isinstance(value, type(sys))}
import statsmodels.sandbox.regression.gmm, statsmodels.miscmodels.ordinal_model
names = {name for name in sys.modules if name.startswith("statsmodels")}
before, filters = state(), list(warnings.filters)
import statsmodels_coarsened
from statsmodels.formula.api import *
assert suop is smf.suop and filters == warnings.filters and "matplotlib.pyplot" not in sys.modules
print(sorted(key for _, key, _ in state() ^ before))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "['feologit', 'fmop', 'mvoprobit', 'suop']"


def test_gmm_methods(results):
    model, at = results.model, results.params.to_numpy() * 1.01
    weights = model.start_weights()
    close(
        model.score(at, weights),
        differences(lambda p: model.gmmobjective(p, weights), at, 1e-7),
        1e-7,
    )
    close(model.calc_weightmatrix(model.momcond(at)), np.cov(model.momcond(at).T, ddof=0), 1e-12)
    close([results.q, results.jval], 0, atol=1e-12)
    close(results.get_bse(), results.bse)
    close(results.bse_, results.bse)
    assert not hasattr(results, "llf")
    refused = [model.fitgmm, model.fitgmm_cu, model.fititer, model.gmmobjective_cu, model.score_cu]
    for method in [
        *refused,
        model.set_param_names,
        results.jtest,
        results.compare_j,
        results.initialize,
    ]:
        with pytest.raises(smc.NotApplicableError, match="does not apply"):
            method()


@pytest.mark.parametrize("make", [smf.suop, smf.mvoprobit])
def test_no_public_attribute_fails_without_a_reason(data, make):
    fit = make(TWO_EQUATIONS, data).fit()
    refused = []
    for owner in (fit, fit.model):
        for name in (name for name in dir(owner) if not name.startswith("_")):
            try:
                getattr(owner, name)
            except smc.NotApplicableError:
                refused.append(name)
    assert refused == (["llf"] if make is smf.suop else [])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.simulate(seed=1.5), "seed=1.5 must be a whole number"),
        (lambda r: r.bootstrap(3, seed="a"), "seed='a' must be a whole number"),
        (lambda r: r.conf_int("0.05"), "must lie between 0 and 1"),
        (lambda r: r.model.fit("bfgs"), "start_params must be .* finite numbers"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(results, call, message):
    with pytest.raises(smc.SpecificationError, match=message):
        call(results)
