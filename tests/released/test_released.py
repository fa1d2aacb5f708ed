"""Each release's numbers stand, and the files that it saved open whole."""

import io
import json
import lzma
import pickle
from functools import cache

import numpy as np
import pytest

from statsmodels_coarsened._pickles import read_pickle

from ..fixtures.helpers import quietly
from . import cases
from .make import FOLDER

VERSIONS = sorted(path.parent.name for path in FOLDER.glob("*/numbers.json"))
every_release = pytest.mark.parametrize("version", VERSIONS)
every_fit = pytest.mark.parametrize(
    "version, case", [(version, case) for version in VERSIONS for case in cases.fits_of(version)]
)

RANDOM = {"intercept": 1, "nested": 2, "slope": 3, "dynamic": 1}  # with their parameters
# By reason, the numbers that a release had wrong: (case, name, how many of the last entries).
CORRECTIONS = {
    "BIC counts rows, so that it compares models that group them differently": [
        (case, "bic", 1) for case in ("panel_ml", *RANDOM)
    ],
    "an sd has no z test, and its interval stays above zero": [
        (case, name, width * count)
        for case, count in RANDOM.items()
        for name, width in (("pvalues", 1), ("conf_int", 2))
    ],
    "parallel lines were tested on residuals that do not average zero in these models": [
        (case, "parallel", 1) for case in ("recursion", "intercept", "slope", "dynamic")
    ],
    "the posterior of an ability needs more nodes where loadings are high": [
        (case, "ability", 12) for case in ("panel", "lasting")
    ],
    "a recursive system's outcomes are related to the errors of their children": [
        ("recursion", name, count)
        for name, count in (("polychoric", 3), ("polychoric_se", 3), ("rsquared_mz", 1))
    ],
}


@cache
def numbers(version):
    return json.loads((FOLDER / version / "numbers.json").read_text())


def loads(content):
    return read_pickle(io.BytesIO(content))


@cache
def saved(version):
    return loads(lzma.decompress((FOLDER / version / "fits.pickle.xz").read_bytes()))


@cache
def fitted_again(case):
    with quietly():
        fit = cases.fits_of(VERSIONS[-1])[case]()
    return list(fit.params.index), cases.everything(fit, VERSIONS[-1])


def assert_agrees(found, expected, is_likelihood=False, case=None):
    """Moment fits repeat to rounding error, amplified by the solver's last step of 1e-8.

    A likelihood's Hessian is differenced with steps of 1e-7, so another BLAS moves the errors
    in their seventh digit.
    """
    tolerance = 1e-6 if is_likelihood else 1e-8
    ends = {n: -count for each in CORRECTIONS.values() for c, n, count in each if c == case}
    for name in found.keys() & expected.keys():
        ours, theirs = (values[name][: ends.get(name)] for values in (found, expected))
        np.testing.assert_allclose(ours, theirs, tolerance, tolerance, err_msg=name)


@pytest.mark.sampled(4)
@every_fit
def test_fitting_again_gives_the_released_numbers(version, case):
    (names, found), expected = fitted_again(case), numbers(version)[case]
    assert names == expected["names"] and {*found, "names"} >= set(expected)
    assert_agrees(found, expected, "llf" in expected, case)


@pytest.mark.sampled(4)
@every_fit
def test_saved_fits_open(version, case):
    whole, stripped = (loads(saved(version)[kind][case]) for kind in ("whole", "stripped"))
    expected = numbers(version)[case]
    found, kept = cases.everything(whole, version), cases.without_data(stripped)
    assert {*found, "names"} >= set(expected) and set(kept) == set(cases.without_data(whole))
    assert_agrees(found, expected, "llf" in expected, case)
    assert_agrees(kept, expected, "llf" in expected, case)
    text = stripped.summary().as_text()
    assert pickle.loads(pickle.dumps(stripped)).summary().as_text() == text
    if case == "recursion":  # without the data, the corrected numbers cannot be had
        assert np.isnan([kept["rsquared_mz"][1], kept["polychoric"][1]]).all()
        assert "Fit it again" in stripped.notes[-1]
        assert_agrees(found, fitted_again(case)[1], True)
    else:
        assert text == whole.summary().as_text()


@every_release
def test_saved_models_fit_again(version):
    for case, options in (("panel", cases.PAPERS), ("recursion", {})):
        fit = loads(saved(version)["models"][case]).fit(**options)
        assert_agrees(cases.without_data(fit), numbers(version)[case], not options, case)


@every_release
@pytest.mark.parametrize("case", cases.POLYCHORICS)
def test_polychoric(version, case):
    for found in (cases.POLYCHORICS[case](), loads(saved(version)["polychorics"][case])):
        assert_agrees(cases.of_polychoric(found), numbers(version)[case])


@every_release
def test_terms_that_hold_facts_of_the_data_predict_for_new_rows(version):
    fits = loads(lzma.decompress((FOLDER / version / "terms.pickle.xz").read_bytes()))
    for term, fit in fits.items():
        for row in range(3):  # one row alone has another median, and other codes
            found = fit.predict(cases.DATA[row : row + 1])
            np.testing.assert_allclose(found, fit.predict()[row : row + 1], 1e-12, err_msg=term)
