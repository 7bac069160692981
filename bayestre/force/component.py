"""From the samples of one component's terms to the means that are estimated for it."""

from typing import NamedTuple

from bayestre.codes.description import Terms
from bayestre.expressions.nodes import Node, mean, number
from bayestre.form.presets import LIGHT, PRESETS

# It allows for the divergences at the nodes, and so holds the series of every milder term too.
_AT_NODES = "total-force"
_FINITE_VARIANCE = "hellmann-feynman-pseudopotential"


class Component(NamedTuple):
    """What is estimated for one component. Each is None where the run does not allow it."""

    total: Node
    hellmann_feynman: Node | None = None
    #: The bare force less the zero-variance one, whose mean is zero.
    difference: Node | None = None


def component(terms: Terms, form: str, ion_force: float = 0.0) -> Component:
    """`form` is that of the Hellmann-Feynman term, and "light" that of every term.

    Terms partly cancel sample by sample, so they are added before they are fitted. Only a term with
    symmetric tails is fitted apart, since the sum would lose the symmetry.
    """

    def fitted(samples: Node, own_form: str, label: str) -> Node:
        return mean(samples, LIGHT if form == LIGHT else own_form, label)

    def with_ions(of_electrons: Node) -> Node:
        return of_electrons + number(ion_force) if ion_force else of_electrons

    if terms.total:
        return Component(fitted(terms.total, form, "total"))
    bare, smooth = terms.hellmann_feynman, terms.zero_variance
    samples = smooth or bare
    assert samples is not None
    own_form = _FINITE_VARIANCE if smooth else form
    part = with_ions(fitted(samples, own_form, "Hellmann-Feynman term"))
    if terms.pulay is None:
        total = part
    elif form != LIGHT and PRESETS[own_form].get("symmetric"):
        total = part + fitted(terms.pulay, _AT_NODES, "Pulay's term")
    else:
        total = with_ions(fitted(samples + terms.pulay, _AT_NODES, "total"))
    if bare and smooth:
        return Component(total, part, fitted(bare - smooth, form, "bare less zero-variance force"))
    return Component(total, part)
