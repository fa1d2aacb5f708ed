"""Cut long work into pieces of bounded size."""


def chunks(n_items: int, size: int) -> list[slice]:
    """Return consecutive slices of at most `size` items."""
    return [slice(start, start + size) for start in range(0, n_items, max(size, 1))]
