"""The files that describe the package agree with it."""

import re
from pathlib import Path

import statsmodels_coarsened as smc

ROOT = Path(__file__).resolve().parents[1]


def test_the_citation_names_this_version():
    stated = re.findall(r"^version: (.*)$", (ROOT / "CITATION.cff").read_text(), re.MULTILINE)
    assert stated == [smc.__version__]
