"""Regenerate reference numbers: python -m tests.reference.make [SCRIPT ...] (needs R).

mixed.R reads data that no Python package ships; its first lines say how to run it.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from ..fixtures import real
from ..fixtures.helpers import REFERENCE
from ..fixtures.panels import fading_panel, fixed_effects_panel, ratings, small_schools
from ..fixtures.surveys import stratified
from ..structural import samples

DATA = {
    "anes": stratified,
    "arthritis": real.arthritis,
    "bfi": real.bfi,
    "feedback": samples.feedback,
    "fixed": fixed_effects_panel,
    "mroz": real.mroz,
    "panel": fading_panel,
    "ratings": partial(ratings, slope_sd=0.6),
    "schools": small_schools,
    "soup": real.soup,
    "traits": samples.traits,
    "verbal": real.verbal_aggression,
    "worries": real.worries,
}
RESULTS = {
    "make.R": "r_results.json",
    "scales.R": "scale_results.json",
    "exploratory.R": "exploratory.json",
    "pooling.R": "pooling.json",
    "laws.R": "law_results.json",
    "cuts.R": "cut_results.json",
    "conditional.R": "conditional_results.json",
    "moments.R": "moment_results.json",
    "peers.R": "peer_results.json",
    "crossed.R": "crossed_results.json",
    "ratios.R": "ratio_results.json",
    "likelihoods.R": "likelihood_results.json",
    "structural.R": "structural.json",
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name, make in DATA.items():
            make().to_csv(Path(folder) / f"{name}.csv", index=False)
        for script in sys.argv[1:] or RESULTS:
            command = ["Rscript", REFERENCE / script, folder, REFERENCE / RESULTS[script]]
            subprocess.run(command, check=True)
