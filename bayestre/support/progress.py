"""A progress bar for long work, shown only to someone watching."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: float | None, label: str) -> Iterator[Callable[[float], object]]:
    """Yield a function that advances the bar, which appears after a second on a terminal."""
    if not (sys.stderr is not None and sys.stderr.isatty()):
        yield lambda amount: None
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}<{remaining}" if total else "{desc}: {n_fmt} {elapsed}"
    with tqdm(
        total=total, desc=label, delay=1, leave=False, unit_scale=True, bar_format=layout
    ) as bar:
        yield bar.update
