"""Threads, interrupts and scratch memory."""

import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest
import statsmodels.formula.api as smf
from threadpoolctl import threadpool_info

from statsmodels_coarsened._engine.running.threads import Runner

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


def test_the_caller_is_one_of_the_threads_and_the_order_holds():
    both = threading.Barrier(2, timeout=30)

    def work(item):
        if item < 2:
            both.wait()
        return item, threading.get_ident()

    items, threads = zip(*Runner(2).map(work, range(50)))
    assert items == tuple(range(50))
    assert len(set(threads)) == 2 and threading.get_ident() in threads


@pytest.mark.slow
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


def test_one_result_serves_many_threads():
    design = designs.battery(20_000)
    fit, alone = (smf.suop(design.formula, design.data).fit(n_jobs=2) for _ in range(2))
    jobs = [lambda f: f.resid_generalized, lambda f: f.error_corr_se, lambda f: f.polychoric_se] * 2
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(lambda job: job(fit), jobs))
    assert all(frame.equals(job(alone)) for frame, job in zip(found, jobs))


def test_progress_goes_through_tqdm(data, capsys):
    model = smf.suop("selfLR + PID ~ age", data)
    model.fit()
    assert capsys.readouterr().err == ""
    model.fit(disp=True)
    shown = capsys.readouterr().err
    assert "Newton step" in shown and "it/s" in shown


@pytest.mark.parametrize(("watched", "disp"), [(True, None), (False, None), (True, False)])
def test_a_long_fit_shows_progress_to_someone_watching(data, capsys, monkeypatch, watched, disp):
    monkeypatch.setattr("statsmodels_coarsened._engine.running.progress._QUIET_SECONDS", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: watched)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    smf.suop("selfLR + PID ~ age", data).fit(disp=disp)
    assert bool(capsys.readouterr().err) == (watched and disp is None)
