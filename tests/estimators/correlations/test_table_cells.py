"""The scores of a table's cells against those of each cell as a rectangle."""

import numpy as np
import pytest

from statsmodels_coarsened._estimators.moments.correlations.table_cells import cell_scores
from statsmodels_coarsened._special.bivariate import rectangle

RHO = np.array([-0.9999, -0.8, -0.2, 0.0, 0.5, 0.95, 0.999])


@pytest.mark.parametrize("cuts", [([0.3], [-1.0]), ([-4.0, -1.0, 0.2, 0.21], [-0.5, 1.5, 4.5])])
def test_cells_are_rectangles(cuts):
    first, second = (np.tile([[-40.0, *c, 40.0]], (len(RHO), 1)).T for c in cuts)
    is_filled = np.ones((len(first) - 1, len(second) - 1, len(RHO)), dtype=bool)
    is_filled[0, 1] = False
    row, column, table = at = np.nonzero(is_filled)
    ends = first[row, 0], first[row + 1, 0], second[column, 0], second[column + 1, 0]
    with np.errstate(all="ignore"):
        found = cell_scores(first, second, RHO, is_filled, True)
        expected = rectangle(np.stack(ends), RHO[table])
    for name, values in found._asdict().items():
        # Four corners keep eight digits of the smallest probability that they are used for.
        np.testing.assert_allclose(values[(..., *at)], getattr(expected, name), 1e-7, 1e-7)
        assert not values[..., 0, 1, :].any()
