"""The note on files of averages, with each code's way to raw values."""

from bayestre.data.io.source import Source
from bayestre.support.remarks import Averages

_RAW_VALUES = {
    "QMCPACK": "add <walkerlogs/> to the input (version 4.0 or later) and read the .wlogs.h5 files",
    "CASINO": "run VMC on one process with vmc_method 1, vmc_ave_period 1 and popstats T, "
    "and read vmc.hist",
    "PyQMC": "run VMC with the accumulator in docs/input.md, which keeps every walker's value",
    "FermiNet": "save local_energy from the loss function's auxiliary data at each step",
    "jQMC": "read the restart.h5 of a VMC (MCMC) run",
}


def mark_averaged(source: Source, code: str, certain: bool = True) -> None:
    source.averaged = True
    source.notes.append(
        Averages(
            f"its rows are {'' if certain else 'probably '}averages over walkers or steps, which "
            "serve for a mean. Raw rows would give an energy the same error, and a bare force one "
            f"2 to 4 times smaller. For raw rows from {code}, {_RAW_VALUES[code]}."
        )
    )
