"""Whatever a public call returns can be stored, and what each release stored opens."""

import copy
import functools
import inspect
import io
import lzma
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contrast import WaldTestResults

import statsmodels_coarsened as smc

from ..fixtures.helpers import quietly
from . import walk
from .make import FOLDER, STACK

PRIVATE = b"statsmodels_coarsened._"
# pandas itself opens its older pickles, but not its newer ones.
RECORDS = [path for path in sorted(FOLDER.glob("*/objects.*")) if path.suffixes[0][1:] <= STACK]
every_record = pytest.mark.parametrize("path", RECORDS, ids=lambda p: p.parent.name + p.suffixes[0])


def through_joblib(thing):
    joblib.dump(thing, file := io.BytesIO())
    return joblib.load(io.BytesIO(file.getvalue()))


def record(path):
    return pickle.loads(lzma.decompress(path.read_bytes()))


@functools.cache
def todays():
    with quietly():
        return walk.returned()


def assert_reads(thing, expected, name):
    found = walk.reading(thing)
    if expected and isinstance(expected[0], str):
        assert found == expected, name
    else:  # intervals are computed again, and SciPy 1.11 has quantiles of t to eight digits
        np.testing.assert_allclose(found, expected, 1e-8, 1e-12, err_msg=name)


def test_no_definition_is_pickled_by_a_private_path():
    for name, thing in walk.definitions().items():
        content = pickle.dumps(thing)
        assert PRIVATE not in content and pickle.loads(content) == thing, name


def test_no_returned_object_names_a_private_path():
    for name, thing in todays().items():
        content = pickle.dumps(thing)
        assert PRIVATE not in content, name
        assert_reads(copy.copy(thing), walk.reading(thing), name)
        for again in (pickle.loads(content), through_joblib(thing)):
            assert type(again) is type(thing), name
            assert_reads(again, walk.reading(thing), name)
        if isinstance(thing, pd.DataFrame):
            pd.testing.assert_frame_equal(pickle.loads(content), thing)


def test_every_returned_class_is_exported():
    exported = {thing for thing in walk.definitions().values() if inspect.isclass(thing)}
    assert {type(thing) for thing in todays().values() if walk.is_ours(thing)} <= exported


@every_record
def test_released_definitions_open(path):
    for name, content in record(path)["definitions"].items():
        assert pickle.loads(content) == functools.reduce(getattr, name.split("."), smc), name


@pytest.mark.sampled(4)
@every_record
def test_released_objects_open_and_are_stored_anew(path):
    for name, (content, expected) in record(path)["returned"].items():
        opened = smc.load(io.BytesIO(content))
        if isinstance(opened, WaldTestResults) and STACK not in path.name:
            continue  # statsmodels' own class, which 0.15 cannot print if 0.14 stored it
        assert_reads(opened, expected, name)
        if not walk.is_ours(opened):
            continue
        anew = pickle.dumps(opened)
        assert PRIVATE not in anew, name
        with quietly():
            assert str(opened)
        others = [pickle.loads(anew)]
        if STACK in path.name:  # only smc.load translates between versions of NumPy
            others += [pickle.loads(content), joblib.load(io.BytesIO(content))]
        for other in others:
            assert_reads(other, expected, name)


@every_record
def test_every_method_of_a_released_object_works(path):
    seen = set()
    for name, (content, _) in record(path)["returned"].items():
        opened = smc.load(io.BytesIO(content)) if PRIVATE in content else None
        if walk.is_ours(opened) and (kind := type(opened)) not in seen:
            seen.add(kind)
            with quietly():
                assert dict(walk.returned_by(opened, plots=False)), name
    assert len(seen) >= 5


def test_effects_of_the_first_release_refuse_what_needs_their_covariance():
    stored = record(RECORDS[0])["returned"]["suop.fit.get_margeff"][0]
    effects = smc.load(io.BytesIO(stored))
    assert "P(health = " in str(effects) and f"{effects.margeff_se.iloc[0]:.4f}" in str(effects)
    for call in (effects.cov, effects.wald_test, effects.contrast):
        with pytest.raises(smc.NotApplicableError, match="kept no covariances"):
            call()


@pytest.mark.slow
def test_load_names_the_reader_of_a_joblib_file():
    joblib.dump(todays()["suop.fit"], file := io.BytesIO())
    with pytest.raises(smc.SpecificationError, match="Open it with joblib.load"):
        smc.load(io.BytesIO(file.getvalue()))
