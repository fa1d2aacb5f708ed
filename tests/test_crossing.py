"""The default tests cover what `in_pairs` and `in_turn` promise, and the slow ones the rest."""

import itertools

import pytest

from .fixtures.crossing import in_pairs, in_turn


@pytest.mark.parametrize(("cross", "strength", "most"), [(in_pairs, 2, 14), (in_turn, 1, 4)])
def test_the_default_cases_cover_the_options(cross, strength, most):
    rare = pytest.param("rare", marks=pytest.mark.slow)
    names, cases = cross(first="abcd", second=[*"efg", rare], third="hi", fourth="jk").args
    default = [case.values for case in cases if not case.marks]

    def together(rows):
        return {some for row in rows for some in itertools.combinations(row, strength)}

    assert names == ("first", "second", "third", "fourth")
    assert len({case.values for case in cases}) == 4 * 4 * 2 * 2 and len(default) <= most
    assert together(default) == together(itertools.product("abcd", "efg", "hi", "jk"))
