"""What each QMC code stores of a force, and how the total follows from it."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from bayestre.exceptions import InputError
from bayestre.form.presets import LIGHT
from bayestre.io import reader
from bayestre.options import ReadOptions

# DeepQMC's estimators, best first. The second kind lacks the Pulay (zero-bias) term.
_DEEPQMC_TOTALS = ("ac_zvzbq", "ac_zvzb", "ac_zvqzb", "ac_zb")
_DEEPQMC_PARTS = ("ac_zvq", "ac_zvq_anti", "ac_zv", "bare", "bare_anti")


class Component(NamedTuple):
    """Expressions for one component. A part is None where the file does not hold it."""

    place: tuple[int, ...]
    total: str
    hellmann_feynman: str | None
    pulay: str | None


class Formula(NamedTuple):
    components: list[Component]
    warnings: tuple[str, ...] = ()


class ForceColumns(NamedTuple):
    """The columns that the user named, in place of a code's own."""

    energy: str | None = None
    hellmann_feynman: str | None = None
    log_derivative: str | None = None


def known_formula(description: reader.Description) -> str | None:
    """The code whose forces this file holds, if it is one that `formula` knows."""
    names = description.columns
    if description.format.startswith("jQMC") and "force_HF" in names:
        return "jQMC"
    if description.format.startswith("DeepQMC") and any("hf_force" in name for name in names):
        return "DeepQMC"
    if description.format.startswith("CASINO") and any(name[:4] == "FORI" for name in names):
        return "CASINO"
    return None


def formula(path: str, options: ReadOptions, named: ForceColumns, form: str | None) -> Formula:
    """`form` replaces that of the Hellmann-Feynman term; "light" replaces every form."""
    description = reader.describe(path, options)
    code = known_formula(description)
    pulay_form = LIGHT if form == LIGHT else "total-force"

    def labels(request: str) -> list[tuple[str, tuple[int, ...]]]:
        return reader.entries(path, options, request)

    if any(named):
        if not all(named):
            raise InputError("give all of --energy, --hellmann-feynman and --log-derivative.")
        energy, forces, slopes = (labels(str(request)) for request in named)
        if len(energy) != 1 or len(forces) != len(slopes):
            raise InputError(
                f"the columns give {len(energy)} energies, {len(forces)} forces and {len(slopes)} "
                "derivatives. Name one energy, and one derivative for each force."
            )
        local = f'"{energy[0][0]}"'
        return Formula(
            [
                _from_parts(
                    index,
                    f"mean(\"{force}\", '{form or 'hellmann-feynman'}')",
                    f"-2*mean(({local} - mean({local}, 'light'))*\"{slope}\", '{pulay_form}')",
                )
                for index, (force, _), (slope, _) in zip(
                    _indices(forces), forces, slopes, strict=True
                )
            ]
        )
    if code == "jQMC":
        return _jqmc(description, labels("force_HF"), form or "total-force", pulay_form)
    if code == "CASINO":
        return _casino(description, form, pulay_form)
    if code == "DeepQMC":
        stored = {name: f"hf_force_{name}/samples" for name in _DEEPQMC_TOTALS + _DEEPQMC_PARTS}
        found = {name: labels(path) for name, path in stored.items() if path in description.columns}
        if found:
            return _deepqmc(found, form, pulay_form)
    raise InputError(
        f"{path} holds no forces of jQMC, DeepQMC or CASINO. Name its columns with --energy, "
        "--hellmann-feynman and --log-derivative, or write the formula for bayestre evaluate."
    )


def _from_parts(index: tuple[int, ...], hellmann_feynman: str, pulay: str) -> Component:
    return Component(index, f"{hellmann_feynman} {pulay}", hellmann_feynman, pulay)


def _indices(entries: Sequence[tuple[str, tuple[int, ...]]]) -> list[tuple[int, ...]]:
    """(atom, direction) where the entries run along one axis in threes; else the file's own."""
    own = [index for _, index in entries]
    varying = sum(len(set(axis)) > 1 for axis in zip(*own, strict=True))
    if varying > 1 or len(own) == 1:
        return own
    return [(k,) if len(own) % 3 else divmod(k, 3) for k in range(len(own))]


def _require_vmc(description: reader.Description, code: str) -> None:
    if description.is_dmc:
        raise InputError(
            f"this is a DMC run, whose forces {code} combines by other formulas than those of VMC. "
            "Write the one that you want for bayestre evaluate."
        )


def _jqmc(
    description: reader.Description,
    entries: Sequence[tuple[str, tuple[int, ...]]],
    form: str,
    pulay_form: str,
) -> Formula:
    """jQMC stores derivatives of the energy. Its force_HF is the local energy's, with space warp,
    so it diverges at the nodes and not at the nuclei."""
    _require_vmc(description, "jQMC")
    components = []
    for label, index in entries:
        at = label.removeprefix("force_HF")
        pulay = f"E_L_force_PP{at} - mean(e_L, 'light')*force_PP{at}"
        components.append(
            _from_parts(index, f"-mean({label}, '{form}')", f"-2*mean({pulay}, '{pulay_form}')")
        )
    return Formula(components)


def _casino(description: reader.Description, form: str | None, pulay_form: str) -> Formula:
    _require_vmc(description, "CASINO")
    has_pseudopotentials = "NONLOCAL" in description.columns
    form = form or "hellmann-feynman" + ("-pseudopotential" if has_pseudopotentials else "")
    matches = (re.fullmatch(r"FORI([XYZ])([0-9]+)", name) for name in description.columns)
    places = sorted((int(found[2]), found[1]) for found in matches if found)
    return Formula(
        [
            _from_parts(
                (atom - 1, "XYZ".index(axis)),
                f"mean(FORI{axis}{atom}, '{form}')",
                f"-2*mean(FORB{axis}{atom} - mean(ETOT, 'light')*FORA{axis}{atom}, '{pulay_form}')",
            )
            for atom, axis in places
        ]
    )


def _deepqmc(
    found: dict[str, list[tuple[str, tuple[int, ...]]]], form: str | None, pulay_form: str
) -> Formula:
    """DeepQMC stores whole estimators, so the Pulay part is the difference of two."""

    def means(names: Sequence[str]) -> list[str]:
        name = next((name for name in names if name in found), None)
        if name is None:
            return []
        own = (form or "hellmann-feynman") if name == "bare" else pulay_form
        return [f"mean(\"{label}\", '{own}')" for label, _ in found[name]]

    totals, parts = means(_DEEPQMC_TOTALS), means(_DEEPQMC_PARTS)
    indices = _indices(next(iter(found.values())))
    if not totals:
        warning = (
            "the file holds no estimator with the Pulay (zero-bias) term, so these forces lack it. "
            "Monitor hf_force_ac_zvzbq too."
        )
        pairs = zip(indices, parts, strict=True)
        return Formula([Component(index, part, part, None) for index, part in pairs], (warning,))
    return Formula(
        [
            Component(index, total, part, part and f"{total} - {part}")
            for index, total, part in zip_longest(indices, totals, parts)
        ]
    )
