"""What `forces` may have to say of its columns, its terms and its sum rules."""

from bayestre.support.remarks import NOTE, WARNING, Caller, Kind

# How the columns were taken.

ONE_CHAIN = Kind(
    "one-chain", NOTE, "{array}, of shape {shape}, was taken as one chain along its first axis."
)
FLAT_COMPONENTS = Kind(
    "flat-components",
    NOTE,
    "the entries of {array} were taken as x, y and z of each atom in turn.",
)
DIRECTION_FIRST = Kind(
    "direction-first", NOTE, "the last axes of {array} were taken as (direction, atom)."
)
ORDER_OF_ATOMS = Kind("order-of-atoms", NOTE, "the atoms come in the order of {columns}.")
CONVENTION = Kind(
    "force-convention",
    NOTE,
    "{forces}: taken as the local force, and not dE/dR, with the ions' share in it. "
    "{log_derivative}: taken as d ln|psi| / dR. Units are atomic. A name with a leading minus sign "
    "negates its column.",
)
REPLACED_FORMULA = Kind(
    "replaced-formula",
    WARNING,
    "the named columns replace the formula of {code}, and may lack a term or a sign.",
    "Name none to use it.",
)

# The terms.

ADDED_ION_FORCE = Kind(
    "added-ion-force",
    NOTE,
    "the force between the ions was added from the geometry, with {charges}.",
)
SYMMETRIC_BARE_FORCE = Kind(
    "symmetric-bare-force",
    NOTE,
    "the bare force was given the symmetric tails of an all-electron run. With pseudopotentials, "
    "give {option:form=hellmann-feynman-pseudopotential}.",
)

# The geometry.

EXCHANGED_ATOMS = Kind(
    "exchanged-atoms",
    WARNING,
    "the geometry seems to have its atoms in another order than the run: the electrons push atoms "
    "{first} and {second} the same way as the ions do. The force between the ions came from it.",
    "Give the atoms in the run's order, or {remedy}.",
)
MIRRORED_ATOMS = Kind(
    "mirrored-atoms",
    WARNING,
    "the geometry seems to be mirrored or turned: along one direction, the electrons push the "
    "atoms the same way as the ions do. The force between the ions came from it.",
    "Give the run's own geometry, or {remedy}.",
)
UNSCREENED_IONS = Kind(
    "unscreened-ions",
    WARNING,
    "the sampled forces hardly oppose the force between the ions that was added. The geometry may "
    "be turned, mirrored or in another order; or the samples hold that force already, and the "
    "columns that show it were cut out.",
    "Give the run's own geometry and its whole file, or {remedy}.",
)
INEXACT_GEOMETRY = Kind(
    "inexact-geometry",
    WARNING,
    "the geometry does not quite give the run's ion-ion energy, so the force between the ions may "
    "be off by {size:.1g}, which is more than the error.",
    "Give the geometry of this very run, with all its digits.",
)
UNCHECKED_GEOMETRY = Kind(
    "unchecked-geometry",
    WARNING,
    "the force between the ions came from the geometry, whose order and orientation only the "
    "forces on all atoms can check.",
    "Run once without {option:index}.",
)
UNCHECKED_CELL = Kind(
    "unchecked-cell", NOTE, "the run is periodic, and its file cannot check the geometry."
)
OTHER_ELEMENTS = Kind(
    "other-elements",
    WARNING,
    "no usual charges of the geometry's elements give the forces between the ions that the run's "
    "file holds.",
    "Check the elements, their order and their positions.",
)

# What should be zero.


def _net_force(caller: Caller, errors: float, was_asked: bool) -> str:
    consequence = ", so no sum rule was applied" if was_asked else ""
    return f"the forces do not add up to zero, by {errors:.3g} errors{consequence}."


def _net_torque(caller: Caller, errors: float, was_asked: bool) -> str:
    consequence = ", so only the net force was removed" if was_asked else ""
    return f"the net torque is not zero, by {errors:.3g} errors{consequence}."


def _gain_of_rules(caller: Caller, rules: str, halved: int) -> str:
    imposed = "no net force and no torque" if rules == "rigid" else "no net force"
    return (
        f"{caller.option('sum_rules', rules)} would shrink {halved} of these errors by half or "
        f"more, by imposing {imposed}."
    )


ESTIMATORS_DIFFER = Kind(
    "estimators-differ",
    WARNING,
    "the bare and the zero-variance force differ by {errors:.3g} errors, so only the latter was "
    "used.",
    "Check that both have the same sign, and hold the ions' force.",
)
NET_FORCE = Kind(
    "net-force",
    WARNING,
    _net_force,
    "Unless some atoms are left out or an outer field acts, a term is missing or biased.",
)
NET_TORQUE = Kind(
    "net-torque",
    WARNING,
    _net_torque,
    "The geometry may be turned, or in another order than the run. Otherwise the wave function is "
    "not optimised, and does not turn with the atoms.",
)
MOVED_BY_RULES = Kind(
    "moved-by-sum-rules",
    WARNING,
    "the sum rules moved the component ({component}) from {before} to {after}, by {errors:.1f} of "
    "its errors.",
    "Check the terms and any geometry, and compare with the result without {option:sum_rules}.",
)
GAIN_OF_RULES = Kind("gain-of-sum-rules", NOTE, _gain_of_rules)
