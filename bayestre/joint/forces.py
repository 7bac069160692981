"""From the samples of one component's terms to the means that are estimated for it."""

from typing import NamedTuple

from bayestre.form.presets import LIGHT, PRESETS
from bayestre.joint.recipes import Terms

# It allows for the divergences at the nodes, and so holds the series of every milder term too.
_AT_NODES = "total-force"
_FINITE_VARIANCE = "hellmann-feynman-pseudopotential"


class Expressions(NamedTuple):
    """What is estimated for one component. Each is None where the run does not allow it."""

    total: str
    hellmann_feynman: str | None
    #: The bare force less the zero-variance one, whose mean is zero.
    difference: str | None
    #: What each mean in them stands for.
    labels: dict[str, str]


def expressions(terms: Terms, form: str) -> Expressions:
    """`form` is that of the Hellmann-Feynman term, and "light" that of every term.

    Terms partly cancel sample by sample, so they are added before they are fitted. Only a term with
    symmetric tails is fitted apart, since the sum would lose the symmetry.
    """
    labels: dict[str, str] = {}

    def mean(samples: str, own: str, label: str) -> str:
        text = f"mean({samples}, '{LIGHT if form == LIGHT else own}')".replace("+ -", "- ")
        labels.setdefault(text, label)
        return text

    if terms.total:
        return Expressions(mean(terms.total, form, "total"), None, None, labels)
    bare, smooth, pulay = terms.hellmann_feynman, terms.zero_variance, terms.pulay
    samples, own = (smooth, _FINITE_VARIANCE) if smooth else (str(bare), form)
    constant = f" + {terms.constant!r}" * bool(terms.constant)
    total = part = mean(samples, own, "Hellmann-Feynman term") + constant
    if pulay and form != LIGHT and PRESETS[own].get("symmetric"):
        total = part + " + " + mean(pulay, _AT_NODES, "Pulay's term")
    elif pulay:
        total = mean(f"{samples} + {pulay}", _AT_NODES, "total") + constant
    difference = (
        bare and smooth and mean(f"{bare} - {smooth}", form, "bare less zero-variance force")
    )
    return Expressions(total, part, difference or None, labels)
