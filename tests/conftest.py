from collections import Counter

import matplotlib
import numpy as np
import pytest
import statsmodels.formula.api as smf

from .fixtures.helpers import RICH, TWO_EQUATIONS, anes, quietly

matplotlib.use("Agg")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test marked sampled(k), run every kth case by default. The rest are slow tests."""
    seen = Counter()
    for item in items:
        if (mark := item.get_closest_marker("sampled")) and not item.get_closest_marker("slow"):
            if seen[item.function] % mark.args[0]:
                item.add_marker(pytest.mark.slow)
            seen[item.function] += 1


@pytest.fixture
def data():
    return anes()


@pytest.fixture(scope="session")
def rich():
    with quietly():  # its exclusions are false
        return smf.suop(RICH, anes(), sample_weights="weight", distr={"PID": "logit"}).fit()


@pytest.fixture(scope="session")
def results():
    data = anes()
    data.loc[::8, "PID"] = np.nan
    return smf.suop(TWO_EQUATIONS, data).fit()


@pytest.fixture
def gappy(data):
    data.loc[::7, "PID"] = data.loc[::11, "selfLR"] = np.nan
    return data
