"""What must hold of every model, on models that cross options at random.

A model may be refused when it is made or fitted, with an error of this package.
"""

import pickle

import numpy as np
import pandas as pd
import pytest

import statsmodels_coarsened as smc

from ..fixtures.helpers import quietly
from .options import draw_model, frame

MONTHS = np.array(["Nov 2019", "Dec 2019", "Jan 2020", "Feb 2020"])
QUICK, MANY, ALL = 3, 60, 120


def assert_same(found, expected, tolerance, what):
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    np.testing.assert_allclose(found, expected, 0, tolerance, err_msg=what)


def first_outcome(fit, values):
    """The part of predictions or of margins that belongs to the first outcome."""
    name = fit.margins().summary_frame()["outcome"].iloc[0]
    return values.get(name, values)


def with_panel_functions(data, model):
    """The frame with its lags and means as columns, since effects hold them fixed."""
    by_unit = data.sort_values("t").groupby("id")
    follows = by_unit["t"].diff() == 1
    columns = {f"lag({name})": by_unit[name].shift().where(follows) for name in "xy"}
    columns |= {f"initial({name})": by_unit[name].transform("first") for name in "yz"}
    columns["unit_mean(x)"] = by_unit["x"].transform("mean")
    return data.assign(**{name: columns[name] for name in columns if name in model.terms})


def mean_prediction(fit, model, data, **changes):
    """The weighted mean over the rows of the fit, on a changed frame."""
    used = pd.DataFrame(first_outcome(fit, fit.predict())).notna().all(axis=1)
    rows = with_panel_functions(data, model)[used].assign(**changes)
    weights = rows[[v for k, v in model.options.items() if k.endswith("_weights")]].prod(axis=1)
    return np.average(pd.DataFrame(first_outcome(fit, fit.predict(rows))), 0, weights)


def respelled(data, model, rng):
    """The same data in another order, with other labels for the units and the waves."""
    data = data.sample(frac=1, random_state=rng).assign(id=lambda d: "p" + (97 - d["id"]).map(str))
    has_distances = "ar1" in model.options.get("corr", "")
    return data.assign(t=data["t"] + 2000 if has_distances else MONTHS[data["t"]])


def check(model, data, fit, rng):
    kept = data if model.subset is None else data.query(model.subset)
    own = fit.predict()
    assert_same(fit.predict(kept), own, 1e-12, "predict(data)")

    found = first_outcome(fit, fit.margins({"x": 0.5}).margeff)
    assert_same(found, mean_prediction(fit, model, kept, x=0.5), 1e-8, "margins(at=)")

    effects = first_outcome(fit, fit.get_margeff().margeff)
    # Short, since a probability has a kink where cut points cross.
    above, below = (mean_prediction(fit, model, kept, x=kept["x"] + h) for h in (1e-4, -1e-4))
    assert_same(effects.xs("x", level="term"), (above - below) / 2e-4, 1e-4, "the effect of x")
    change = first_outcome(fit, fit.margins({"kind": ["a", "b"]}).contrast("kind").margeff)
    assert_same(effects.xs("kind[b]", level="term"), change, 1e-8, "the effect of a factor")
    if "(1 | rater)" not in model.terms:  # crossed effects have no units to sample
        assert np.isfinite(fit.margins(unconditional=True).margeff).all()

    saved = pickle.loads(pickle.dumps(fit))
    assert_same(saved.predict(kept), own, 1e-12, "a saved fit's predictions")
    assert_same(first_outcome(saved, saved.get_margeff().margeff), effects, 1e-12, "its effects")
    assert saved.summary().as_text() == fit.summary().as_text()
    # Its correlations are found again, from parameters that were rounded on the way.
    draws = (each.simulate(seed=0).astype(float) for each in (saved, fit))
    assert_same(*draws, 1e-8, "its draws")

    if fit.converged and np.isfinite(fit.bse).all():
        other = model.fit(respelled(data, model, rng), reverse=True)
        # A likelihood is maximized to 1e-6, and a simulated one has other draws for other rows.
        tolerance = 5e-3 if getattr(fit, "llf_error", 0) else 1e-5
        assert_same(other.predict().loc[own.index], own, tolerance, "another spelling")


def is_costly(seed):
    """Whether the model is a panel whose likelihood has a dimension for each wave."""
    model = draw_model(np.random.default_rng(seed))
    is_random = any("|" in term for term in model.terms)
    return model.needs_likelihood and "groups" in model.options and not is_random


def is_checked(seed):
    rng = np.random.default_rng(seed)
    model = draw_model(rng)
    data = model.prepared(frame(rng))
    with quietly():
        try:
            fit = model.fit(data)
        except smc.CoarsenedError:
            return False
        check(model, data, fit, rng)
    return True


def test_a_few_models():
    assert sum(map(is_checked, range(QUICK))) > QUICK / 2


@pytest.mark.slow
@pytest.mark.parametrize("part", range(4))
def test_many_models(part):
    seeds = [seed for seed in range(QUICK + part, MANY, 4) if not is_costly(seed)]
    assert sum(map(is_checked, seeds)) > len(seeds) / 3


@pytest.mark.simulation
@pytest.mark.slow
def test_the_rest_of_the_models():
    seeds = [seed for seed in range(QUICK, ALL) if seed >= MANY or is_costly(seed)]
    assert sum(map(is_checked, seeds)) > len(seeds) / 3
