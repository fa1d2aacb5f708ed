import matplotlib
import pytest

from .fixtures.helpers import anes

matplotlib.use("Agg")


@pytest.fixture
def data():
    return anes()
