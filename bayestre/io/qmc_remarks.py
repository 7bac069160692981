"""What the files of QMC codes may give cause to say."""

from bayestre.io.source import Source
from bayestre.sample.run import AVERAGED_ROWS
from bayestre.support.remarks import NOTE, WARNING, Caller, Kind

_RAW_VALUES = {
    "QMCPACK": "add <walkerlogs/> to the input (version 4.0 or later) and read the .wlogs.h5 files",
    "CASINO": "run VMC on one process with vmc_method 1, vmc_ave_period 1 and popstats T, "
    "and read vmc.hist",
    "PyQMC": "run VMC with the accumulator in docs/input.md, which keeps every walker's value",
    "FermiNet": "save local_energy from the loss function's auxiliary data at each step",
    "jQMC": "read the restart.h5 of a VMC (MCMC) run",
}
# QMCPACK writes forces only to scalar.dat, and so never to its walker logs.
_RAW_FORCES = {"QMCPACK": "run with one walker and one step in each block"}


def _averaged_rows(caller: Caller, code: str, is_certain: bool, has_forces: bool) -> str:
    wants_forces = has_forces or caller.verb == "forces"
    how = (_RAW_VALUES | _RAW_FORCES if wants_forces else _RAW_VALUES)[code]
    return (
        f"its rows are {'' if is_certain else 'probably '}averages over walkers or steps, which "
        "serve for a mean. Raw rows would give an energy the same error, and a bare force one "
        f"often several times smaller. For raw rows from {code}, {how}."
    )


def _accumulated_weights(caller: Caller, span: int, lacks_first: bool) -> str:
    unweighted = f" The first {span} steps have none." if lacks_first else ""
    return f"a step's weight is the product of the {span} w_L before it.{unweighted}"


AVERAGES = Kind(AVERAGED_ROWS, NOTE, _averaged_rows)
STORED_WARMUP = Kind(
    "stored-warmup",
    NOTE,
    "{code} stores its warm-up steps too. Drop them with {option:warmup=N} or auto.",
)
INCOMPLETE_ROWS = Kind(
    "incomplete-rows", WARNING, "the last {count} rows are incomplete and left out."
)

TAKEN_AS_RAW = Kind(
    "taken-as-raw",
    NOTE,
    "its energies have heavy tails, so its rows were taken as raw. Only ESQR, which CASINO writes "
    "with popstats T, could prove that.",
)
DROPPED_EQUILIBRATION = Kind(
    "dropped-equilibration",
    NOTE,
    "the equilibration, above START STATS (line {last_line}), was left out.",
)
UNMARKED_EQUILIBRATION = Kind(
    "unmarked-equilibration",
    WARNING,
    "it has no START STATS line, so it may be all equilibration.",
    "Check {option:warmup}.",
)

UNSTORED_WEIGHTS = Kind(
    "unstored-weights",
    NOTE,
    "CHAMP writes no weights here. That is right for plain VMC, but the samples are biased after a "
    "run with node_cutoff or a guiding function, and after DMC.",
)

PART_OF_A_FORCE = Kind(
    "part-of-a-force",
    NOTE,
    "jQMC stores derivatives of the energy, which bayestre forces combines: "
    "force = -force_HF - 2 (E_L_force_PP - <E> force_PP).",
)
ACCUMULATED_WEIGHTS = Kind("accumulated-weights", NOTE, _accumulated_weights)
POPULATION_BIAS = Kind(
    "population-bias",
    WARNING,
    "it lacks num_gfmc_collect_steps, so each step has only its own w_L as its weight, and the "
    "population's bias stays in the mean.",
)

TRAINING_RUN = Kind(
    "training-run",
    WARNING,
    "it comes from training, in which the wave function changes at every step.",
    "Read the result.h5 of an evaluation run.",
)
MIXED_MOLECULES = Kind(
    "mixed-molecules",
    WARNING,
    "the molecules change places from step to step (see mol_idxs), so the sample mixes them.",
    "Evaluate one molecule at a time.",
)


def mark_averaged(source: Source, code: str, certain: bool = True) -> None:
    has_forces = any("force" in name.casefold() for name in source.columns)
    source.averaged = True
    source.remarks.append(AVERAGES(code=code, is_certain=certain, has_forces=has_forces))
