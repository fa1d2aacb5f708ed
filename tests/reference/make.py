"""Regenerate r_results.json: python -m tests.reference.make (needs R)."""

import subprocess
import tempfile
from pathlib import Path

from ..fixtures.helpers import REFERENCE
from ..fixtures.surveys import stratified

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "anes.csv"
        stratified().to_csv(data, index=False)
        subprocess.run(
            ["Rscript", REFERENCE / "make.R", data, REFERENCE / "r_results.json"], check=True
        )
