"""Suspicious values are warned of, by name."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures.helpers import anes, close, shared_csv, warned


@pytest.mark.parametrize("code", [99, -9, 9, 999, -1, "Don't know"])
def test_missing_codes(data, code):
    answers = [
        code if row % 30 == 0 else int(value)
        for row, value in enumerate(data["selfLR"].clip(upper=5))
    ]
    data["y"] = (
        pd.Categorical(answers, [1, 2, 3, 4, 5, code], ordered=True)
        if isinstance(code, str)
        else answers
    )
    shown = f"'{code}'" if isinstance(code, str) else code
    warned(
        smc.DataWarning,
        f"missing-value codes, and were fitted as answers: {shown}",
        lambda: smf.suop("y ~ age", data).fit(),
    )


def test_small_samples(data):
    data["y"] = np.sqrt(data.index)
    warned(
        smc.DataWarning,
        "'y' has 60 levels for 60 answers",
        lambda: smf.suop("y ~ 1", data[:60]).fit(),
    )
    panel = data[:200].assign(id=np.arange(200) % 5, t=np.arange(200) // 5)
    smf.fmop("PID ~ age", panel, groups="id", time="t")  # whose parameters vary within units
    with pytest.warns(smc.InferenceWarning, match="5 parameters that do not vary within units"):
        smf.fmop("PID ~ age + C(id)", panel, groups="id", time="t")


def test_imputed_values():
    with pytest.warns(smc.DataWarning, match="'hsat' has 40 non-integer values"):
        model = smf.fmop("hsat ~ age + female", shared_csv("soep_health"), groups="ID", time="year")
    assert model.fit().converged


def test_lookalike_labels(data):
    data.loc[::5, "region"] = data["region"].str.upper() + " "
    warned(
        smc.DataWarning,
        "differ only in case or outer spaces",
        lambda: smf.suop("PID ~ region", data).fit(),
    )
    levels = ["north", "south", "west"]
    results = warned(
        smc.DataWarning,
        "were read as those levels",
        lambda: smf.suop("region ~ age", data, levels=levels).fit(),
    )
    close(results.params, smf.suop("region ~ age", anes(), levels=levels).fit().params)


def test_regressor_held_as_text(data):
    typed = data.astype({"age": str})
    results = warned(
        smc.DataWarning, "was read as numbers", lambda: smf.suop("PID ~ age", typed).fit()
    )
    close(results.params, smf.suop("PID ~ age", data).fit().params)
