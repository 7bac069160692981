"""FermiNet's train_stats.csv, whose rows average over a batch of walkers."""

from bayestre.codes.candidate import Candidate
from bayestre.codes.description import Averaging, Calculation, Recognised

_COLUMNS = {"step", "energy", "ewmean", "ewvar", "pmove"}
_RAW_VALUES = "save local_energy from the loss function's auxiliary data at each step"


def recognised(candidate: Candidate) -> Recognised:
    source = candidate.source
    names = {name.casefold(): name for name in source.columns}
    if not (source.is_flat and set(names) >= _COLUMNS):
        return None
    return source, Calculation(
        code="FermiNet",
        format="FermiNet train_stats.csv",
        energy=names["energy"],
        averaging=Averaging(_RAW_VALUES),
    )
