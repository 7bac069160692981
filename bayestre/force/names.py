"""What the names of columns, such as Fx1 or O_x, say of their atoms and directions."""

import re
from collections.abc import Sequence
from itertools import takewhile


def is_of(label: str, stem: str) -> bool:
    """Whether the stem is this label, as it is or without one letter."""
    label = label.casefold()
    return any(label[:k] + label[k + 1 :] == stem for k in range(len(label) + 1))


def differing_parts(stems: list[str]) -> list[str]:
    """What tells these names apart: each without the words that all start or end with."""
    if len(stems) < 2:
        return [""]
    start = _common_start(stems)
    # In f_h and f_he the atoms are h and he. Only without a separator may a word be cut.
    start = re.sub(r"(?<=[\W_])[^\W_]+$", "", start)
    rest = [stem[len(start) :] for stem in stems]
    end = _common_start([one[::-1] for one in rest])[::-1]
    end = re.sub(r"^[^\W_]+", "", end)
    return [one[: len(one) - len(end)].strip("_ ") for one in rest]


def _common_start(texts: list[str]) -> str:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in shared)


def with_directions(labels: Sequence[str]) -> list[tuple[str, int]] | None:
    """Each label without its letter x, y or z, and that direction. None if they have none.

    The letter may also stand in a word, such as Zn. The direction's is the one that leaves the
    fewest atoms, and of such the one that ends a word.
    """
    lower = [label.casefold() for label in labels]
    letters = [list(re.finditer("[xyz]", label)) for label in lower]
    choices = [*zip(*(own[::-1] for own in letters), strict=False), *zip(*letters, strict=False)]
    candidates = []
    for choice in choices:
        split = [(f.string[: f.start()] + f.string[f.end() :], "xyz".index(f[0])) for f in choice]
        atoms = len({atom for atom, _ in split})
        # A capital after the letter starts the next word, as in FxZn.
        following = [label[f.end() : f.end() + 1] for label, f in zip(labels, choice, strict=True)]
        ends_a_word = not any(letter.islower() for letter in following)
        is_lone_direction = ends_a_word and len(set(re.findall(r"\d+", lower[0]))) < 2
        varies = len({direction for _, direction in split}) > 1
        if len(set(split)) == len(split) and (
            atoms < len(split) or is_lone_direction or (varies and ends_a_word)
        ):
            candidates.append((atoms, not ends_a_word, split))
    return min(candidates, key=lambda one: one[:2])[2] if candidates else None
