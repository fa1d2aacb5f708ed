"""The tables that summaries are made of."""

import itertools
from collections.abc import Sequence

import numpy as np

from .._special.pairs import to_matrix
from .._types import Array
from .table import WIDTH, Table, number_format

ERROR_CORRELATIONS, RANDOM_EFFECTS = "Error correlations", "Random effects"
_MOST_LISTED_PAIRS = 10


def facts_table(facts: Sequence[tuple[str, str]]) -> Table:
    """Lay out labelled facts in two columns."""
    half = -(-len(facts) // 2)
    pairs = itertools.zip_longest(facts[:half], facts[half:], fillvalue=("", ""))
    return Table([[*left, *right] for left, right in pairs], labels=(0, 2))


def estimates_table(
    names: Sequence[str],
    numbers: Array,
    alpha: float,
    df: float,
    caption: Sequence[str],
    rules: Sequence[int] = (),
    heading: str = "coef",
) -> Table:
    """Lay out rows of `numbers`: the estimate, its error, z, p and the ends of the interval."""
    letter = "z" if df == np.inf else "t"
    header = [
        "",
        heading,
        "std err",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    form = number_format(numbers[:, 0], numbers[:, 1])
    forms = form, form, ".3f", ".3f", form, form
    rows = [[name, *map(format, row, forms)] for name, row in zip(names, numbers.tolist())]
    for row in itertools.compress(rows, np.isnan(numbers[:, 2]) & (numbers[:, 1] > 0)):
        row[3:5] = "", ""  # there is no such test
    return Table(rows, header, caption, rules)


def correlation_tables(
    names: Sequence[str], by_pair: Array, alpha: float, df: float, title: str
) -> list[Table]:
    """List the pairs if they are few, or else lay out the lower triangle in panels."""
    if len(by_pair) <= _MOST_LISTED_PAIRS:
        pairs = [f"{one}, {other}" for one, other in itertools.combinations(names, 2)]
        return [estimates_table(pairs, by_pair, alpha, df, [title], heading="corr")]
    numbered = max(map(len, names)) > 7
    stubs = [f"({i}) {name}" for i, name in enumerate(names, 1)] if numbered else list(names)
    heads = [f"({i})" for i in range(1, len(names) + 1)] if numbered else list(names)
    per_panel = max((WIDTH - min(max(map(len, stubs)), 36)) // 11, 4)
    values, spreads = (to_matrix(by_pair[:, i], len(names), 0.0).tolist() for i in (0, 1))
    tables = []
    for start in range(0, len(names) - 1, per_panel):
        stop = min(start + per_panel, len(names) - 1)
        rows = []
        for row in range(start + 1, len(names)):
            shown, blank = slice(start, min(stop, row)), [""] * max(stop - row, 0)
            rows.append([stubs[row], *(f"{value:.3f}" for value in values[row][shown]), *blank])
            rows.append(["", *(f"({value:.3f})" for value in spreads[row][shown]), *blank])
        caption = f"{title}, continued" if start else f"{title} (standard errors in parentheses)"
        tables.append(
            Table(rows, ["", *heads[start:stop]], [caption], fills_page=False, hangs=True)
        )
    return tables
