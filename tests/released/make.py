"""Record the installed release: python -m tests.released.make VERSION [CHECKOUT].

Run it at the released commit, on the oldest dependencies and again on the newest. CHECKOUT is the
folder with that commit's docs, by default this one. It never replaces a record.
"""

import json
import lzma
import pickle
import re
import sys
import warnings
from pathlib import Path

import pandas as pd

import statsmodels_coarsened as smc

from . import cases, walk

FOLDER = Path(__file__).parent
STACK = f"pandas{pd.__version__.partition('.')[0]}"


def dumps(thing):
    return pickle.dumps(thing, protocol=4)


def numbers(version):
    found = {name: cases.of_polychoric(make()) for name, make in cases.POLYCHORICS.items()}
    for name, make in cases.fits_of(version).items():
        fit = make()
        found[name] = cases.everything(fit, version) | {"names": list(fit.params.index)}
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in found.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def saved_fits(version):
    saved = {"whole": {}, "stripped": {}, "models": {}}
    for name, make in cases.fits_of(version).items():
        fit = make()
        # Saved before anything is derived, so that opening has to derive it.
        saved["whole"][name] = dumps(fit)
        if name in ("panel", "recursion"):
            saved["models"][name] = dumps(fit.model)
        fit.summary()
        fit.remove_data()
        saved["stripped"][name] = dumps(fit)
    saved["polychorics"] = {name: dumps(make()) for name, make in cases.POLYCHORICS.items()}
    return lzma.compress(dumps(saved))


def learned_terms():
    """Fits whose terms hold facts of the data, which 0.1.0 worked out anew in each prediction."""
    terms = (
        "I(d - d.median())",
        "pd.Categorical(region).codes",
        "region.astype('category').cat.codes",
    )
    fits = {term: smc.suop(f"result ~ x + {term}", cases.DATA[:200]).fit() for term in terms}
    return lzma.compress(dumps(fits))


def _picklable(things):
    """Pickle each thing. What the release could not pickle, nobody has stored."""
    for name, thing in things.items():
        try:
            yield name, dumps(thing), thing
        except (pickle.PicklingError, AttributeError, TypeError, NotImplementedError):
            print("cannot be pickled:", name)


def objects(version):
    returned = walk.returned()
    # These two have held parts of their model, so each kind of model could break them.
    for name, make in cases.fits_of(version).items():
        fit = make()
        returned[f"{name}: new prediction"] = fit.get_prediction(cases.NEW)
        returned[f"{name}: comparison"] = fit.compare_ordered_model()
    returned["own prediction"] = cases.FITS["panel"]().get_prediction(which="linpred")
    found = {
        "definitions": {name: content for name, content, _ in _picklable(walk.definitions())},
        "returned": {
            name: (data, walk.reading(thing)) for name, data, thing in _picklable(returned)
        },
    }
    return lzma.compress(dumps(found))


def examples(checkout):
    """Return the code of each page and notebook, as a list of blocks."""
    found = {}
    for path in [checkout / "README.md", *sorted((checkout / "docs").rglob("*.md"))]:
        blocks = re.findall(r"^```python\n(.*?)^```", path.read_text(), re.DOTALL | re.MULTILINE)
        found[path.relative_to(checkout).as_posix()] = blocks
    for path in sorted(checkout.glob("notebooks/*.ipynb")):
        cells = json.loads(path.read_text())["cells"]
        found[f"notebooks/{path.name}"] = [
            "".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"
        ]
    return json.dumps({page: code for page, code in found.items() if code}, indent=1).encode()


def record(version, checkout=FOLDER.parents[1]):
    (folder := FOLDER / version).mkdir(exist_ok=True)
    for name, make in {
        "numbers.json": lambda: numbers(version),
        "fits.pickle.xz": lambda: saved_fits(version),
        "terms.pickle.xz": learned_terms,
        f"objects.{STACK}.pickle.xz": lambda: objects(version),
        "examples.json": lambda: examples(Path(checkout)),
    }.items():
        if not (folder / name).exists():
            (folder / name).write_bytes(make())


if __name__ == "__main__":
    warnings.simplefilter("ignore", smc.CoarsenedWarning)
    record(*sys.argv[1:])
