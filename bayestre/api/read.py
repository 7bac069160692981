"""`read`."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from bayestre.exceptions import InputError
from bayestre.methods.keywords import keywords_of
from bayestre.options import READ_KEYWORDS
from bayestre.run.opening import open_run
from bayestre.sample.run import Sample


def read(
    paths: Any,
    column: str | int | None = None,
    *,
    weights: str | int | None = None,
    index: int | Sequence[int] | str | None = None,
    time_axis: int | str | None = None,
    warmup: int = 0,
    stop: int | None = None,
    thin: int = 1,
    skip_bad_rows: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    step_column: str | int | None = None,
    chain_column: str | int | None = None,
    log_weights: str | int | None = None,
    part: str | None = None,
    chain_axes: int | str | Sequence[int | str] | None = None,
    **options: Any,
) -> Sample:
    """Read one observable from text, NumPy, HDF5, netCDF, Parquet or a QMC code's own files.

    Parameters
    ----------
    paths
        A file, or several that hold further chains. ``"-"`` is standard input. A table or
        an array in memory is read in the same way.
    column
        A name in any letter case, a dataset's path, a number from 1, or a sum such as ``"2+3-1"``.
        Not needed for a recognised QMC format, or where only one column can be the sample.
    weights, log_weights
        The weights or their logarithms, named like `column`. ``"none"`` switches off a QMC
        format's own weights.
    step_column, chain_column
        In a table with one row for each walker at each step, the columns that number them. Names
        such as "step" and "walker" are found unasked, unless these are ``"none"``.
    part
        ``"real"`` or ``"imag"``, of complex values.
    index
        Positions, from 0, along the axes besides chain and time, such as (atom, direction).
    time_axis
        The axis along which steps follow each other: its number from 0, or its netCDF name.
        By default two axes mean (chain, draw). A table with one column for each walker takes 0.
    chain_axes
        The axes that hold further walkers, such as ``(1, 2)`` for (step, device, walker).
    warmup, stop, thin
        Keep the steps ``[warmup:stop:thin]`` of each chain.
    skip_bad_rows
        Leave out and count the rows that are not finite numbers, instead of raising an error.
    decimal
        ``"point"`` or ``"comma"``, for text that does not show which it uses.
    encoding
        The encoding of text that is not UTF-8, UTF-16, UTF-32 or Windows-1252.
    options
        Any other option of reading that the command has, with underscores for its dashes.

    Returns
    -------
    Sample
        Pass it to `estimate` as the values. Its ``notes`` hold any doubts about the file.

    Examples
    --------
    >>> import bayestre
    >>> from pathlib import Path
    >>> _ = Path("run.csv").write_text("energy,weight\\n-1.5,1\\n-2.5,3\\n")
    >>> sample = bayestre.read("run.csv", "energy", weights="weight")
    >>> sample.values.tolist(), sample.weights.tolist()
    ([-1.5, -2.5], [1.0, 3.0])
    """
    keywords = keywords_of(read, locals(), of_run=READ_KEYWORDS)
    if not isinstance(column, str | Integral | None):
        raise InputError("column must be one column's name or number, as in column=2.")
    if isinstance(warmup, str):
        raise InputError("reading takes a number of warm-up steps. Give 'auto' to estimate.")
    columns = () if column is None else (str(column),)
    with open_run(paths, weights, columns=columns, **keywords.run) as run:
        return run.sample()
