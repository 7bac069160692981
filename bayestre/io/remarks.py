"""What reading a file or a container may give cause to say.

A remark with the figure `line` starts with that line, and is joined to its file's name by a comma.
"""

from collections.abc import Sequence

from bayestre.support.remarks import NOTE, WARNING, Caller, Kind, Remark, merged

# Rows.


def _skipped_rows(caller: Caller, count: int, total: int, first: str) -> str:
    return (
        f"skipped {count} bad row{'s' * (count > 1)} of {total}, the first at {first}. If extreme "
        "values were lost, the result is biased."
    )


SKIPPED_ROWS = Kind("skipped-rows", WARNING, _skipped_rows)
NO_IMAGINARY_PART = Kind(
    "no-imaginary-part",
    WARNING,
    "the values are real, so their imaginary part is zero.",
    "Drop {option:part=imag}.",
)
UNCERTAIN_SAMPLES = Kind(
    "uncertain-samples",
    WARNING,
    "the samples are results with errors of their own, and those errors were dropped.",
    "Estimate from plain numbers, and do the arithmetic with the other result afterwards.",
)
POOLED_TWISTS = Kind(
    "pooled-twists",
    WARNING,
    "the samples of {count} twists were pooled, though their means differ by design.",
    "Estimate from the samples themselves, with {option:strata=True}.",
)

# Text.

REAL_PARTS = Kind(
    "real-parts",
    NOTE,
    "its numbers are complex, and their real parts were read. See also {option:part=imag}.",
)
RAGGED_ROWS = Kind(
    "ragged-rows",
    WARNING,
    "line {line} does not have the usual {fields} fields ({count} such rows in all).",
    "Check that its columns are not shifted.",
)
REORDERED_COLUMNS = Kind(
    "reordered-columns",
    NOTE,
    "line {line} puts the columns in another order; they were read by name.",
)
CUT_LINE = Kind(
    "cut-line",
    WARNING,
    "line {line}, the last, {content!r}, is cut short, as by a running job, and was left out.",
)
UNENDED_LINE = Kind(
    "unended-line",
    WARNING,
    "line {line}, the last, {content!r}, has no line end and may be cut short. It was kept.",
)
NUMBERS_AS_HEADER = Kind(
    "numbers-as-header", NOTE, "line {line} numbers the columns, and was taken as the header."
)
DOUBTFUL_HEADING = Kind(
    "doubtful-heading", WARNING, "line {line}, {content!r}, was taken as a heading, not a row."
)
IDLE_TEXT_OPTIONS = Kind(
    "idle-text-options",
    NOTE,
    "{option:decimal} and {option:encoding} are for text, and had no effect here.",
)

# Columns.

COUNTER_COLUMN = Kind("counter-column", NOTE, "{column!r} counts the rows, and is no observable.")
TEXT_COLUMNS = Kind(
    "text-columns", NOTE, "no observable was made of {columns}, for lack of numbers."
)
UNUSED_WEIGHTS = Kind(
    "unused-weights",
    WARNING,
    "{column!r} looks like weights, but was not used.",
    "Give {option:{keyword}={column}} to use it, or {option:weights=none} to confirm.",
)

# Axes of arrays.


def _axes_with_twists(
    caller: Caller, array: str, shape: tuple[int, ...], axes: str, index: str
) -> str:
    other = f"give the index {index}" if index else "name its axes"
    return f"{array}, of shape {shape}, was read as ({axes}). Otherwise, {other}."


def _name_the_time_axis(caller: Caller, may_be_table: bool, **_: object) -> str:
    as_table = f"{caller.option('column', 'N')} if it is a table, " if may_be_table else ""
    return (
        f"Give {as_table}{caller.option('time_axis', 0)} if the steps run along the first axis, or "
        "1 to confirm."
    )


UNREAD_ENTRIES = Kind(
    "unread-entries",
    NOTE,
    "the index took {taken} of the {entries} entries of {array}, of shape {shape}. If the others "
    "are walkers, name their axes with {option:chain_axes}.",
)
AXES_WITH_TWISTS = Kind("axes-with-twists", NOTE, _axes_with_twists)
UNSORTED_COORDINATE = Kind(
    "unsorted-coordinate",
    WARNING,
    "the coordinate {name!r} is out of order, and the steps were taken as they are stored.",
    "Put them in order of time, with xarray's sortby({name!r}).",
)
ODD_SHAPE = Kind(
    "odd-shape",
    WARNING,
    "the shape {shape} was read as {chains} chains of {steps} steps.",
    _name_the_time_axis,
)

# Tables with a row for each walker at each step.


def _sorted_rows(caller: Caller, chains: int, columns: tuple[str, ...], twists: str | None) -> str:
    text = f"the rows were sorted into {chains} chains by {' and '.join(map(repr, columns))}."
    return text if twists is None else f"{text} The twists are, in this order: {twists}."


_RESTARTS = (
    "{column!r} starts anew {count} times, and the rows were taken as one chain, with a step for "
    "each. If each stretch is a walker, give {option:step_column={column}}; or 'none' to confirm."
)
RESTARTED_STEPS = Kind("restarted-steps", NOTE, _RESTARTS)
#: The same where a warm-up or a stop makes it matter.
RESTARTED_CUT_STEPS = RESTARTED_STEPS._replace(level=WARNING)
UNSORTED_ROWS = Kind(
    "unsorted-rows",
    WARNING,
    "the rows are not in order of {column!r}, and were taken as they come.",
    "If it numbers the steps, the errors may be far too small: add a column 'walker'. If it does "
    "not, rename it, or give {option:step_column=none}.",
)
POOLED_ATOMS = Kind(
    "pooled-atoms",
    WARNING,
    "the rows are of several atoms, by {column!r}, which were pooled as if they were walkers.",
    "Give each atom columns of its own, as pandas's pivot does.",
)
DOUBTFUL_IDS = Kind(
    "doubtful-ids",
    WARNING,
    "{column!r} follows no order and there is no column of steps, so it could hold ids or a "
    "measured quantity. It was taken as {taken_as}.",
    "Give {option:chain_column={column}} for ids, and otherwise 'none'.",
)
REPEATED_ROWS = Kind(
    "repeated-rows",
    WARNING,
    "some rows have the same walker and step as others, and were taken as further walkers in the "
    "order in which they come.",
    "If another column tells them apart, such as a rank, a block or a state, give each walker one "
    "id and each step one number, or take each state by itself.",
)
SORTED_ROWS = Kind("sorted-rows", NOTE, _sorted_rows)


def of_all_files(remarks: Sequence[Remark]) -> list[Remark]:
    """Say once what holds for many files. Lost rows can bias the result, so each file that lost
    some is named, and those remarks come first."""
    lost = dict.fromkeys(remark for remark in remarks if remark.kind == SKIPPED_ROWS.name)
    return [*lost, *merged(SKIPPED_ROWS.left_out_of(remarks), "files")]
