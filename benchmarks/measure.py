"""Time and memory of a piece of work, in Python or in R."""

import argparse
import contextlib
import ctypes
import os
import platform
import shutil
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
import statsmodels.api as sm

import statsmodels_coarsened as smc


class Run(NamedTuple):
    seconds: float
    megabytes: float  # peak allocation beyond the input
    result: Any
    resident: float = np.nan  # peak rise of the resident megabytes


def measure(work: Callable[[], Any], budget: float = 3.0) -> Run:
    """The best time of as many runs as fit the budget. Memory is traced in a run of its own."""
    tracemalloc.start()
    resident = resident_growth(work)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times: list[float] = []
    while sum(times) < budget:
        result = None
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return Run(min(times), peak / 1e6, result, resident)


def resident_growth(work: Callable[[], Any]) -> float:
    """How far the resident megabytes rise during the work, sampled often; NaN without /proc."""
    if not (status := Path("/proc/self/statm")).exists():
        work()
        return np.nan
    with contextlib.suppress(AttributeError):  # glibc would reuse what earlier work has freed
        ctypes.CDLL(None).malloc_trim(0)

    def resident() -> float:
        return int(status.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6

    samples = [resident()]
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        while not wait([running], 0.002).done:
            samples.append(resident())
    running.result()
    return max(samples) - samples[0]


def measure_r(task: str, data: pd.DataFrame, formulas: list[str]) -> Run | None:
    """None, with a notice, if R or the package is absent."""
    package = {"clm": "ordinal", "glm": "lme4"}.get(task[:3], "lavaan")
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        print(f"  skipped: R's {package} is not installed")
        return None
    with tempfile.TemporaryDirectory() as name:
        files = [Path(name) / file for file in ("data.csv", "formulas.txt", "out.txt")]
        data.to_csv(files[0], index=False)
        files[1].write_text("\n".join(formulas) + "\n")
        subprocess.run(["Rscript", Path(__file__).with_name("peers.R"), task, *files], check=True)
        seconds, megabytes, *values = np.loadtxt(files[2])
    return Run(seconds, megabytes, np.array(values))


def target(label: str, value: float, bound: float, at_least: bool = True) -> None:
    verdict = "met" if (value >= bound if at_least else value <= bound) else "MISSED"
    print(
        f"    {label}: {value:.2f} (target {'>=' if at_least else '<='} {bound:g}, {verdict})",
        flush=True,
    )


def run_cases(cases: list[Callable[[], None]], description: str | None) -> None:
    """Run the cases that the command line names, or all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", help=", ".join(case.__name__ for case in cases))
    chosen = parser.parse_args().cases
    if unknown := set(chosen) - {case.__name__ for case in cases}:
        parser.error(f"unknown cases: {', '.join(unknown)}")
    print(
        f"{os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}, "
        f"SciPy {scipy.__version__}, statsmodels {sm.__version__}"
    )
    warnings.simplefilter("ignore", smc.CoarsenedWarning)
    for case in cases:
        if not chosen or case.__name__ in chosen:
            print(case.__name__)
            case()
