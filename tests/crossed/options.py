"""The options that `test_crossed` draws from. Every new option of a model joins them."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import stats

import statsmodels_coarsened as smc

N_UNITS, N_WAVES = 90, 4


def frame(rng):
    n = N_UNITS * N_WAVES
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "q"])
    data = data.assign(id=np.arange(n) // N_WAVES, t=np.arange(n) % N_WAVES)
    data = data.assign(school=data["id"] // 3, cls=data["id"] % 3, kind=rng.choice(list("abc"), n))
    by_unit, errors = rng.normal(size=(3, N_UNITS))[:, data["id"]], rng.normal(size=(2, n))
    lasting = (
        0.6 * by_unit[0] + 0.4 * by_unit[1] * data["x"] + 0.5 * by_unit[2][data["school"] * 12]
    )
    latent = 0.5 * data["x"] + 0.3 * data["z"] + lasting + errors[0]
    data["d"] = 1 * (data["q"] + 0.4 * errors[0] + errors[1] > -0.4)
    data["y"], data["v"] = np.digitize(latent, [-0.6, 0.6]), np.exp(latent / 2)
    data["five"] = np.digitize(latent, [-1.2, -0.4, 0.4, 1.2])
    data["capped"] = np.maximum(latent, data["x"] - 1)
    data["low"], data["high"] = np.floor(latent), np.floor(latent) + 1
    data["w"], data["count"] = (rng.integers(1, 4, N_UNITS)[data["id"]] for _ in range(2))
    data["rater"] = (data["id"] + 7 * data["t"]) % 23
    data.loc[rng.random(n) < 0.03, "z"] = np.nan
    return data[rng.random(n) > 0.03]


@dataclass
class Model:
    """A model as a user would write it, which the options change one after another."""

    left: str = "y"
    terms: list = field(default_factory=lambda: ["x", "z", "kind"])
    other: str | None = None  # a second equation
    options: dict = field(default_factory=dict)
    fitting: dict = field(default_factory=dict)
    needs_likelihood: bool = False
    is_selected: bool = False
    subset: str | None = None

    def fit(self, data, reverse=False):
        formulas = [f"{self.left} ~ {' + '.join(self.terms[:: -1 if reverse else 1])}"]
        make = smc.fmop if "groups" in self.options else smc.suop
        make = smc.mvoprobit if self.needs_likelihood else make
        subset = None if self.subset is None else data.eval(self.subset)
        formulas += filter(None, [self.other])
        return make(formulas, data, subset=subset, **self.options).fit(**self.fitting)

    def prepared(self, data):
        if self.other and self.needs_likelihood and "groups" in self.options:
            # Four columns, since a likelihood of eight takes a minute.
            data = data[data["t"] < 2 + any("lag" in t or "initial" in t for t in self.terms)]
        if not self.is_selected:
            return data
        answers = ["y", "five", "v", "capped", "low", "high"]
        return data.assign(**{name: data[name].where(data["d"] == 1) for name in answers})


PANEL = {"groups": "id", "time": "t"}


def _panel(**options):
    return {"options": PANEL | options}


# By option, its choices. Each is what to add to the fields of a Model, or to put in their place.
OPTIONS = {
    "family": [
        {"left": left}
        for left in ("exact(v)", "censored(capped, lower=x - 1)", "interval(low, high)", "I(y > 0)")
    ],
    "distribution": [{"options": {"distr": distr}} for distr in ("logit", "cloglog", stats.t(6))],
    "panel": [_panel(), _panel(wave_cuts=True), _panel(wave_slopes=["x"])],
    "structure": [
        *(_panel(corr=corr) for corr in ("exchangeable", "ar1", "exchangeable+ar1")),
        {"options": {"groups": ["id", "rater"], "corr": "exchangeable"}},
    ],
    "random terms": [
        {"terms": terms, "needs_likelihood": True}
        for terms in (
            ["(1 | id)"],
            ["(1 + x | id)"],
            ["(1 | school/cls)"],
            ["(1 | id)", "(1 | school)"],
            ["(1 | id)", "(1 | rater)"],
            ["(1 + x + kind || id)"],
        )
    ],
    "panel functions": [
        _panel() | {"terms": terms}
        for terms in (["lag(x)"], ["unit_mean(x)"], ["initial(y)"], ["lag(y)", "initial(z)"])
    ],
    "scale": [
        *({"options": options} for options in ({"scale": "x"}, {"nonparallel": ["x"]})),
        {"left": "five", "options": {"cuts": "equidistant"}},
    ],
    "offset": [{"options": {"offset": name}} for name in ("x", "q")],
    "weights": [
        {"options": given} for given in ({"sample_weights": "w"}, {"freq_weights": "count"})
    ],
    "subset": [{"subset": "w > 1 or count > 1"}, {"subset": "q < 1.5"}],
    "recursion": [{"terms": ["d"], "other": "d ~ q + x", "needs_likelihood": True}],
    "selection": [{"other": "d ~ q + x", "needs_likelihood": True, "is_selected": True}],
    "estimator": [
        {"needs_likelihood": True},
        {"needs_likelihood": True, "fitting": {"method": "pairwise"}},
        {"other": "d ~ q + x"},
    ],
}


def draw_model(rng):
    """Cross two to four options."""
    model = Model()
    for option in rng.choice(list(OPTIONS), rng.integers(2, 5), replace=False):
        for name, value in OPTIONS[option][rng.integers(len(OPTIONS[option]))].items():
            before = getattr(model, name)
            if isinstance(value, list | dict):
                value = before + value if isinstance(value, list) else before | value
            setattr(model, name, value)
    return model
