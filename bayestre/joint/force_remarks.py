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
    "added-ion-force", NOTE, "the force between the ions was added from the geometry."
)
SYMMETRIC_BARE_FORCE = Kind(
    "symmetric-bare-force",
    NOTE,
    "the bare force was given the symmetric tails of an all-electron run. With pseudopotentials, "
    "give {option:form=hellmann-feynman-pseudopotential}.",
)
CHOSEN_ESTIMATOR = Kind(
    "chosen-estimator", NOTE, "the estimator is {estimator}; {option:total} chooses another."
)
NO_PULAY_TERM = Kind(
    "no-pulay-term",
    WARNING,
    "hf_force_{estimator} lacks Pulay's (zero-bias) term, and so do these forces.",
    "Monitor hf_force_ac_zvzb too.",
)
AUXILIARY_FUNCTION = Kind(
    "auxiliary-function",
    WARNING,
    "hf_force_ac_zvzbq has an auxiliary function in place of d ln|psi| / dR, so its mean is -dE/dR "
    "only for an exact wave function.",
    "Monitor hf_force_ac_zvzb too.",
)
SHRUNK_PULAY_TERM = Kind(
    "shrunk-pulay-term",
    WARNING,
    "with {walkers} walkers on a device, Pulay's term is too small by one part in {walkers}.",
    "Monitor hf_force_{estimator} too, and that is corrected.",
)
RAISED_PULAY_TERM = Kind(
    "raised-pulay-term",
    NOTE,
    "Pulay's term was raised by {walkers}/{others}, for DeepQMC's mean energy of {walkers} "
    "walkers.",
)

# What should be zero.


def _net_force(caller: Caller, errors: float, was_asked: bool) -> str:
    consequence = ", so no sum rule was applied" if was_asked else ""
    return f"the forces do not add up to zero, by {errors:.3g} errors{consequence}."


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
    "the net torque is not zero, by {errors:.3g} errors, so only the net force was removed.",
    "Check the order of the atoms; the wave function must also be optimised, or turn with them.",
)
GAIN_OF_RULES = Kind("gain-of-sum-rules", NOTE, _gain_of_rules)
