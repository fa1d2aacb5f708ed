"""Simulated probabilities of boxes with points and gaps, against closed forms and differences."""

import numpy as np
import pytest
from scipy import special

from statsmodels_coarsened._special.boxes.ghk import random_shifts, sobol_bits
from statsmodels_coarsened._special.boxes.groups import Boxes, integration_order
from statsmodels_coarsened._special.boxes.scores import box_scores

CORR = 0.6 * np.eye(5) + 0.4
POINTS = sobol_bits(5, 32, np.random.default_rng(1))


@pytest.fixture(autouse=True)
def _as_in_a_fit():
    with np.errstate(all="ignore"):
        yield


def boxes_of(low, high):
    shifts = random_shifts(low.shape, np.random.default_rng(0))
    return Boxes(low, high, integration_order(low, high), shifts)


def mixed(n=400):
    rng = np.random.default_rng(0)
    low, kind = rng.normal(size=(5, n)), rng.choice(5, (5, n), p=[0.5, 0.15, 0.15, 0.1, 0.1])
    high = np.choose(kind, [low + 0.7, low, np.inf, low, np.inf])
    return boxes_of(np.where(kind > 2, -np.inf, low), high)


def scores(boxes, corr=CORR):
    return box_scores(boxes, corr, POINTS)


def test_a_unit_does_not_depend_on_its_company():
    """Few units are held with their draws last, and many with their draws first."""
    boxes = mixed()
    for whole, few in zip(scores(boxes), scores(Boxes(*(part[:, :20] for part in boxes)))):
        np.testing.assert_allclose(whole[..., :20], few, atol=1e-12)


def test_the_gradient_is_that_of_the_simulated_value():
    boxes, rng = mixed(), np.random.default_rng(2)
    by_low, by_high, by_corr = *rng.normal(size=(2, *boxes.low.shape)), rng.normal(size=(5, 5))
    by_high = np.where(boxes.low == boxes.high, by_low, by_high)
    by_corr = (by_corr + by_corr.T) * (1 - np.eye(5)) / 4

    def moved(step):
        there = boxes._replace(low=boxes.low + step * by_low, high=boxes.high + step * by_high)
        return scores(there, CORR + step * by_corr).log_prob

    found = scores(boxes)
    slope = (found.d_low * by_low + found.d_high * by_high).sum(0)
    slope += np.tensordot(by_corr, found.d_corr, 2) / 2
    # The tables keep six digits in the tails, and the differences see their pieces.
    np.testing.assert_allclose(slope, (moved(1e-4) - moved(-1e-4)) / 2e-4, 1e-4, 1e-4)


def test_a_box_whose_probability_underflows():
    high = np.tile([[-25.0, -1.0]], (5, 1))
    found = scores(boxes_of(np.full((5, 2), -np.inf), high), np.eye(5)).log_prob
    np.testing.assert_allclose(found, special.log_ndtr(high).sum(0), atol=5e-6)  # six digits each


def test_an_invalid_matrix_is_no_silent_nan():
    with pytest.raises(np.linalg.LinAlgError):
        scores(mixed(), 1.4 * np.eye(5) - 0.4)
