import matplotlib
import pytest

from .helpers import anes

matplotlib.use("Agg")


@pytest.fixture
def data():
    return anes()
