"""Record the installed release: python -m tests.released.make VERSION.

Run it at the released commit. It never replaces a record.
"""

import gzip
import json
import pickle
import sys
from pathlib import Path

from . import cases

FOLDER = Path(__file__).parent


def record(version):
    saved = {"whole": {}, "stripped": {}, "models": {}, "polychorics": {}}
    numbers = {}
    for name, make in cases.FITS.items():
        fit = make()
        # Saved before anything is derived, so that opening has to derive it.
        saved["whole"][name] = pickle.dumps(fit, protocol=4)
        numbers[name] = cases.with_data(fit) | {"names": list(fit.params.index)}
        if name in ("panel", "recursion"):
            saved["models"][name] = pickle.dumps(fit.model, protocol=4)
        fit.summary()
        fit.remove_data()
        saved["stripped"][name] = pickle.dumps(fit, protocol=4)
    for name, make in cases.POLYCHORICS.items():
        found = make()
        saved["polychorics"][name] = pickle.dumps(found, protocol=4)
        numbers[name] = cases.of_polychoric(found)
    with (FOLDER / f"{version}.pickle.gz").open("xb") as file:
        file.write(gzip.compress(pickle.dumps(saved, protocol=4), mtime=0))
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in numbers.items())
    (FOLDER / f"{version}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(sys.argv[1])
