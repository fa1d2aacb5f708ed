"""The code in each release's docs and notebooks still runs."""

import json

import matplotlib.pyplot as plt
import pytest

from ..fixtures.helpers import quietly
from .make import FOLDER

PAGES = [
    pytest.param(blocks, id=f"{path.parent.name}/{page}")
    for path in sorted(FOLDER.glob("*/examples.json"))
    for page, blocks in json.loads(path.read_text()).items()
]


@pytest.mark.slow
@pytest.mark.parametrize("blocks", PAGES)
def test_a_page_runs(blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example", "display": print}
    with quietly():
        for block in blocks:
            exec(block, names)
    plt.close("all")
    assert len(names) > 3
