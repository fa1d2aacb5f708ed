"""Save fits in the current format: python -m tests.saved.make. Never replace old ones."""

import json
import pickle
from pathlib import Path

import pandas as pd

import statsmodels_coarsened as smc
from benchmarks import designs
from statsmodels_coarsened._models.storage import FORMAT_VERSION

FOLDER = Path(__file__).parent
NEW = pd.DataFrame({"x": [0.1, -0.5], "d": [0, 1], "z": [1.0, 0.3], "wave": [1, 3]})


def numbers(results):
    """What a saved fit must give again."""
    parts = [
        results.params,
        results.bse,
        results.error_corr,
        results.polychoric_se,
        results.predict(NEW),
    ]
    return [part.to_numpy().tolist() for part in parts]


if __name__ == "__main__":
    kinds, panel = designs.four_kinds(150, 0), designs.panel(120, 0, keep=0.9)
    formulas = [
        "health ~ bs(x, df=3) + C(d)",
        "exact(income) ~ center(x) + np.exp(x)",
        *kinds.formula[1:],
    ]
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": kinds.data.index // 3}}
    fits = {
        "suop": smc.suop(formulas, kinds.data, sample_weights=1 + kinds.data["d"]).fit(**clusters),
        "fmop": smc.fmop(panel.formula, panel.data, wave_cuts=True, **panel.options).fit(),
        "mvoprobit": smc.mvoprobit(kinds.formula, kinds.data).fit(),
        "stripped": smc.suop(formulas, kinds.data).fit(),
        "polychoric": smc.polychoric(kinds.data[["health", "d", "income"]], continuous=["income"]),
    }
    fits["stripped"].remove_data()
    with (FOLDER / f"format{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump(fits, file, protocol=4)
    expected = {name: numbers(fit) for name, fit in fits.items() if name != "polychoric"}
    expected["polychoric"] = fits["polychoric"].corr.to_numpy().tolist()
    (FOLDER / f"format{FORMAT_VERSION}.json").write_text(json.dumps(expected) + "\n")
