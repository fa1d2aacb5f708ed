"""Threads, interrupts and scratch memory."""

import threading
import tracemalloc

import pytest
import statsmodels.formula.api as smf
from threadpoolctl import threadpool_info

from statsmodels_coarsened._engine.threads import Runner

from ..fixtures import designs


def test_interrupt_stops_the_threads():
    before, done = (threading.active_count(), threadpool_info()), []

    def work(item):
        done.append(item)
        if item == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(Runner(2).map(work, range(10_000)))
    assert len(done) < 20 and (threading.active_count(), threadpool_info()) == before


def test_old_results_hold_no_scratch_memory():
    design, fits = designs.battery(3000), []
    tracemalloc.start()
    sizes = []
    for _ in range(10):
        fits.append(smf.suop(design.formula, design.data).fit())
        fits[-1].summary()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert (sizes[-1] - sizes[4]) / 5 < 3e6  # a fit's blocks take 10 MB
