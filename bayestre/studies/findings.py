"""What a study's outcomes show about the study itself."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bayestre.support.remarks import NOTE, WARNING, Kind, Remark

if TYPE_CHECKING:
    import xarray as xr

# A sampler may round its count, to fill its walkers evenly.
_ROUNDING = 0.1
_MOST_NAMED = 3
# With a reference of this relative error, halved errors seem to cover 71%, and not 67%.
_SHARP_REFERENCE = 0.5

UNFINISHED = Kind(
    "unfinished-study",
    NOTE,
    "only {done:,} of the {total:,} sets are done. The same call, with this file, does the rest.",
)
EQUAL_SETS = Kind(
    "equal-sets",
    WARNING,
    "{count:,} sets are copies of others, so the Monte Carlo errors are too small.",
    "A sampler must draw from the rng that it is given. Where it needs a seed, take "
    "int(rng.integers(2**31)).",
)
OTHER_COUNT = Kind(
    "other-count",
    NOTE,
    lambda _, asked, found: (
        f"the sets of the count {asked:,} typically have {found:,} samples."
        + " A list of two arrays is two chains; return weights in a tuple." * (found == 2 * asked)
    ),
)
REFUSALS = Kind(
    "study-refusals",
    NOTE,
    "{method} gave no answer for {count:,} of the sets, which count as misses. The first time, "
    "{reason}.",
)
ROUGH_REFERENCE = Kind(
    "rough-reference",
    NOTE,
    "the reference's error is {ratio:.1f} times that of {method} for the {moment}, which hides an "
    "error that is too small. More sets, or a smaller count, make it matter less.",
)
USUAL_WARNINGS = Kind("study-warnings", NOTE, "{method} warned of {kinds}.")


def remarks_on_outcomes(data: "xr.Dataset") -> Iterator[Remark]:
    samples = data["samples"].values
    is_done = samples > 0
    if not is_done.all():
        yield UNFINISHED(done=int(is_done.sum()), total=is_done.size)
    copies = 0
    for row, asked in enumerate(data["count"].values.tolist()):
        checksums = data["checksum"].values[row, is_done[row]]
        copies += len(checksums) - len(np.unique(checksums))
        found = int(np.median(samples[row, is_done[row]])) if is_done[row].any() else asked
        if abs(found - asked) > _ROUNDING * asked:
            yield OTHER_COUNT(asked=asked, found=found)
    if copies:
        yield EQUAL_SETS(count=copies)
    yield from _of_references(data)
    for row, method in enumerate(data["method"].values.tolist()):
        yield from _of_method(method, data["refusal"].values[row], data["warnings"].values[row])


def _of_references(data: "xr.Dataset") -> Iterator[Remark]:
    """Only the worst case is named."""
    errors, of_references = data["error"].values, data["reference_error"].values
    ratios = np.ma.masked_invalid(np.ma.divide(of_references, errors))
    typical = np.ma.median(ratios, axis=2).filled(0)
    if typical.max() > _SHARP_REFERENCE:
        method, _, moment = np.unravel_index(typical.argmax(), typical.shape)
        yield ROUGH_REFERENCE(
            ratio=float(typical.max()),
            method=data["method"].values[method].item(),
            moment=data["moment"].values[moment].item(),
        )


def _of_method(method: str, refusals: np.ndarray, warnings: np.ndarray) -> Iterator[Remark]:
    """The arrays are (count, set, moment)."""
    is_refused = refusals != ""
    if is_refused.any():
        reason = refusals[is_refused][0].rstrip(".")
        yield REFUSALS(method=method, count=int(is_refused.any(axis=-1).sum()), reason=reason)
    of_sets = (set(" ".join(own).split()) for own in warnings.reshape(-1, warnings.shape[-1]))
    kinds = Counter(kind for own in of_sets for kind in sorted(own))
    if kinds:
        named = (f"{kind} ({count:,})" for kind, count in kinds.most_common(_MOST_NAMED))
        more = ", and more" if len(kinds) > _MOST_NAMED else ""
        yield USUAL_WARNINGS(method=method, kinds=", ".join(named) + more)
