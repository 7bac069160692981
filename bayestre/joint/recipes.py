"""What each QMC code stores of a force, as expressions for the samples of its terms."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io.geometry import Geometry
from bayestre.io.reader import Description
from bayestre.io.source import Source
from bayestre.joint import force_remarks
from bayestre.joint.components import Catalogue, picked, quoted
from bayestre.options import index_entries
from bayestre.results.forces import Place, is_whole
from bayestre.run.run import Run
from bayestre.support.remarks import Remark

# DeepQMC's estimators of the whole force, best first, each with its part without Pulay's term.
_DEEPQMC = {"ac_zvzb": "ac_zv", "ac_zvqzb": "ac_zvq", "ac_zb": "bare", "ac_zvzbq": "ac_zvq"}
_DEEPQMC_PARTS = ("ac_zvq", "ac_zvq_anti", "ac_zv", "bare", "bare_anti")


class Terms(NamedTuple):
    """The samples of one component's terms. Each is None where the run does not hold it."""

    hellmann_feynman: str | None
    pulay: str | None
    zero_variance: str | None = None
    #: What the samples lack of the Hellmann-Feynman term.
    constant: float = 0.0
    #: The whole force, where it is stored without its parts.
    total: str | None = None


class Recipe(NamedTuple):
    terms: dict[Place, Terms]
    #: The default form of the Hellmann-Feynman term.
    form: str
    #: The mean of the local energy, as an expression.
    energy: str | None
    remarks: tuple[Remark, ...] = ()
    has_pseudopotentials: bool = False
    #: The number of atoms, if the run has all three components on each, whichever are chosen.
    atoms: int | None = None


class ForceColumns(NamedTuple):
    """The columns that the user named, in place of a code's own."""

    energy: str | None = None
    hellmann_feynman: str | None = None
    log_derivative: str | None = None
    zero_variance: str | None = None
    total: str | None = None

    def checked(self) -> "ForceColumns":
        if not all(isinstance(name, str | None) for name in self):
            raise InputError(
                "the parts of a force go by their columns' names. Put the arrays in a dict."
            )
        return self


class MissingGeometry(InputError):
    """The run is sound, but its forces cannot be completed without the atoms."""


def known_code(description: Description | Source) -> str | None:
    """The code whose forces these columns hold, if it is one that `recipe` knows."""
    names = description.columns
    if description.format.startswith("jQMC") and "force_HF" in names:
        return "jQMC"
    if description.format.startswith("DeepQMC") and any("hf_force" in name for name in names):
        return "DeepQMC"
    if description.format.startswith("CASINO") and any(name[:4] == "FORI" for name in names):
        return "CASINO"
    return "QMCPACK" if "ACForce_Ewfgrad_0_0" in names else None


def usual_columns(description: Description | Source) -> ForceColumns | None:
    """The columns of a force, if they have the usual names."""

    def first(pattern: str) -> str | None:
        return next(
            (name for name in description.columns if re.fullmatch(pattern, name, re.I)), None
        )

    found = ForceColumns(
        first("energy|local_energy|e_?l(oc)?"),
        first("forces?|hellmann_feynman"),
        first("d_?log_?psi|log_derivative"),
        first("force_zv|zero_variance"),
    )
    is_whole = found.energy and found.log_derivative and (found[1] or found.zero_variance)
    return found if is_whole else None


def recipe(run: Run, named: ForceColumns, geometry: Geometry | None) -> Recipe:
    """The terms of each component that the run's index asks for.

    An index of two entries is (atom, direction), however the force is stored. Any other goes by
    the arrays' own axes.
    """
    run.require_no_column()
    index = None if run.reading.index == "all" else run.reading.index
    run.amend(index=None)  # from here on, each series is asked for with its own
    is_pair = len(index_entries(index)) == 2
    columns = Catalogue(run, None if is_pair else index)
    found = _of_any_code(columns, named, geometry)
    places = list(found.terms)
    if is_pair and len(places[0]) != 2:
        columns, is_pair = Catalogue(run, index), False
        found = _of_any_code(columns, named, geometry)
    if index is not None and not is_pair and not columns.has_used_index:
        raise InputError(f"give the index as atom,direction, such as 0,2 or 0,: and not {index}.")
    chosen = picked(places, str(index)) if is_pair else list(found.terms)
    return found._replace(
        terms={place: found.terms[place] for place in chosen},
        remarks=(*found.remarks, *columns.remarks),
        atoms=len(places) // 3 if is_whole(places) and columns.index is None else None,
    )


def _of_any_code(columns: Catalogue, named: ForceColumns, geometry: Geometry | None) -> Recipe:
    description, code = columns.run.source, known_code(columns.run.source)
    if description.dmc:
        raise InputError(
            "this is a DMC run, whose forces follow from other formulas than those of VMC. Give "
            "the VMC run, or write the formula that you want for bayestre evaluate."
        )
    if code == "DeepQMC" and not any(named[:4]):
        return _deepqmc(columns, named.total)
    if not any(named) and code:
        own: dict[str, Callable[[], Recipe]] = {
            "jQMC": lambda: _jqmc(columns),
            "CASINO": lambda: _casino(columns),
            "QMCPACK": lambda: _qmcpack(columns, geometry),
        }
        return own[code]()
    if not any(named) and not (named := usual_columns(description) or named).energy:
        raise InputError(
            "there are no forces of QMCPACK, jQMC, DeepQMC or CASINO here. Name the columns with "
            "--energy, --hellmann-feynman and --log-derivative, or write the formula for bayestre "
            "evaluate."
        )
    if code == "QMCPACK" and re.match("(?!-).*wfgrad", named.log_derivative or "", re.I):
        raise InputError(
            "QMCPACK's wfgrad is minus the derivative of ln|psi|, and its force has further terms. "
            "Name no columns, and its own formula is used."
        )
    found = _named(columns, named)
    if code:
        doubt = force_remarks.REPLACED_FORMULA(code=code)
        return found._replace(remarks=(*found.remarks, doubt))
    return found


def _plain_mean(label: str) -> str:
    return f"mean({label}, 'light')"


def _covariance(energy: str, slope: str, product: str | None = None) -> str:
    """Samples whose mean is the covariance of two columns, from their stored `product` if given.

    Centring the slope leaves the mean as it is, and keeps the energy's own tails out of the fit.
    """
    mean_energy, mean_slope = _plain_mean(energy), _plain_mean(slope)
    if product is None:
        return f"({energy} - {mean_energy})*({slope} - {mean_slope})"
    return f"({product} - {mean_energy}*{slope} - {mean_slope}*({energy} - {mean_energy}))"


def _paired(columns: Catalogue, *requests: str | None) -> dict[Place, list[str | None]]:
    """By component: the series of each request."""
    found = {request: columns.components(request) for request in requests if request}
    (first_name, first), *others = found.items()
    for name, other in others:
        if list(other) != list(first):
            raise InputError(
                f"{first_name} has {len(first)} components and {name} has {len(other)}, which are "
                "not the same atoms and directions. Store both as (chain, step, atom, 3)."
            )
    return {place: [request and found[request][place] for request in requests] for place in first}


def _named(columns: Catalogue, named: ForceColumns) -> Recipe:
    force = named.hellmann_feynman or named.zero_variance or named.total
    if not (named.energy and named.log_derivative and force) and not named.total:
        raise InputError(
            "give --energy and --log-derivative, with --hellmann-feynman, --zero-variance or both."
        )
    if named.total and any(named[1:4]):
        raise InputError("--total is the whole force, so it takes no other part. Drop one of them.")
    local = named.energy and quoted(columns.follow(named.energy))
    energy = local and _plain_mean(local)
    if named.total:
        totals = columns.components(named.total).items()
        return Recipe(
            {at: Terms(None, None, total=one) for at, one in totals}, "total-force", energy
        )
    series = _paired(columns, named.hellmann_feynman, named.log_derivative, named.zero_variance)
    terms = {
        place: Terms(bare, "-2*" + _covariance(str(local), str(slope)), smooth)
        for place, (bare, slope, smooth) in series.items()
    }
    forces = " and ".join(filter(None, (named.hellmann_feynman, named.zero_variance)))
    convention = force_remarks.CONVENTION(forces=forces, log_derivative=named.log_derivative)
    return Recipe(terms, "hellmann-feynman", energy, (convention,))


def _jqmc(columns: Catalogue) -> Recipe:
    """jQMC stores derivatives of the energy. Its force_HF is the local energy's, with space warp,
    so it diverges at the nodes and not at the nuclei."""
    energy = _plain_mean("e_L")
    terms = {
        place: Terms(force, "-2*" + _covariance("e_L", str(slope), product))
        for place, (force, product, slope) in _paired(
            columns, "-force_HF", "E_L_force_PP", "force_PP"
        ).items()
    }
    return Recipe(terms, "total-force", energy)


def _casino(columns: Catalogue) -> Recipe:
    names, energy, terms = columns.run.source.columns, _plain_mean("ETOT"), {}
    for found in filter(None, (re.fullmatch(r"FORI(([XYZ])([0-9]+))", name) for name in names)):
        pulay = "-2*" + _covariance("ETOT", f"FORA{found[1]}", f"FORB{found[1]}")
        terms[int(found[3]) - 1, "XYZ".index(found[2])] = Terms(found[0], pulay)
    form = "hellmann-feynman" + "-pseudopotential" * ("NONLOCAL" in names)
    return Recipe(dict(sorted(terms.items())), form, energy)


def _qmcpack(columns: Catalogue, geometry: Geometry | None) -> Recipe:
    """QMCPACK's "pulay" is the zero-variance term, and its "wfgrad" is minus d ln|psi| / dR.

    Space warp and epsilon are in those columns already. "hf" holds the ion-ion force only if there
    are columns F_AA, and in an all-electron molecule it holds nothing else.
    """
    names, energy = columns.run.source.columns, _plain_mean("LocalEnergy")
    atoms = sum(bool(re.fullmatch(r"ACForce_hf_\d+_0", name)) for name in names)
    places = list(np.ndindex(atoms, 3))
    ends = [f"_{atom}_{axis}" for atom, axis in places]

    def first_rows(prefix: str) -> np.ndarray:
        return columns.first_rows([prefix + end for end in ends])

    # The ions' force is the same in every row, but for the factor that epsilon brings.
    sizes = np.linalg.svd(first_rows("ACForce_hf"), compute_uv=False)
    lacks_electrons = "ElecIon" in names and not np.any(sizes[1:] > 1e-6 * sizes[0])
    prefixes = ["ACForce_hf"]
    if lacks_electrons:
        prefixes = [name[:-4] for name in names if re.fullmatch(r".*bare.*_0_0", name, re.I)][:1]
        if not prefixes:
            raise InputError(
                "in an all-electron molecule, ACForce lacks the electrons' force on the ions. Run "
                'again with <estimator name="Fbare" type="Force" mode="bare"/> beside it.'
            )
        prefixes += ["F_AA"] * ("F_AA_0_0" in names)
    has_zero_variance = first_rows("ACForce_pulay").any()
    prefixes += ["ACForce_pulay"] * bool(has_zero_variance)
    ions = np.zeros((atoms, 3))
    remarks: tuple[Remark, ...] = ()
    if "F_AA_0_0" not in names and atoms > 1:
        if "IonIon" not in names:
            raise InputError(
                'the file lacks the ion-ion term. Run again with it, and forces="yes" on it.'
            )
        if geometry is None:
            raise MissingGeometry(
                "the file lacks the force between the ions. Give their positions with --geometry "
                'FILE, or run again with forces="yes" on the IonIon term.'
            )
        require_atoms(geometry, atoms)
        stated = columns.first_rows(["IonIon"])[0, 0]
        ions = geometry.ion_forces(stated, all_electron="ElecIon" in names)
        remarks = (force_remarks.ADDED_ION_FORCE(),)
    terms = {
        place: Terms(
            " + ".join(prefix + end for prefix in prefixes),
            "2*" + _covariance("LocalEnergy", f"ACForce_wfgrad{end}", f"ACForce_Ewfgrad{end}"),
            constant=float(ions[place]),
        )
        for place, end in zip(places, ends, strict=True)
    }
    is_bare = lacks_electrons and not has_zero_variance
    return Recipe(
        terms,
        "hellmann-feynman" if is_bare else "total-force",
        energy,
        remarks,
        "ElecIon" not in names,
    )


def require_atoms(geometry: Geometry, atoms: int) -> None:
    if len(geometry.positions) != atoms:
        raise InputError(
            f"the geometry has {len(geometry.positions)} atoms, and the forces are on {atoms}. "
            "Give the geometry of the run, in the same order."
        )


def _deepqmc(columns: Catalogue, chosen: str | None) -> Recipe:
    """DeepQMC stores whole estimators, so Pulay's term is the difference of two."""
    shapes = columns.run.source.shapes
    stored = {name.removeprefix("hf_force_").removesuffix("/samples"): name for name in shapes}
    total = next((name for name in _DEEPQMC if name in stored), None)
    if chosen:
        total = chosen.removeprefix("hf_force_").removesuffix("/samples")
        if total not in stored:
            raise InputError(f"there is no estimator {chosen!r}. Choose from {', '.join(stored)}.")
    energy = None
    if "local_energy" in stored:  # that of the molecule and state whose forces are asked for
        of_force = next(name for name in shapes if name.startswith("hf_force"))
        state = columns.entries(of_force, columns.index)[0].term.index[:2]
        (entry,) = columns.entries(stored["local_energy"], ",".join(map(str, state)))
        energy = _plain_mean(quoted(entry.label))
    if total is None or total in _DEEPQMC_PARTS:
        part = total or next((name for name in _DEEPQMC_PARTS if name in stored), None)
        if part is None:
            raise InputError(
                f"name the force's estimator with --total: one of {', '.join(stored)}."
            )
        doubt = force_remarks.NO_PULAY_TERM(estimator=part)
        terms = {at: Terms(one, None) for at, one in columns.components(stored[part]).items()}
        return Recipe(
            terms, "hellmann-feynman" if part == "bare" else "total-force", energy, (doubt,)
        )
    remarks = [force_remarks.CHOSEN_ESTIMATOR(estimator=stored[total].removesuffix("/samples"))]
    if total == "ac_zvzbq":
        remarks.append(force_remarks.AUXILIARY_FUNCTION())
    # DeepQMC takes the mean energy from each device's walkers, which shrinks Pulay's term.
    walkers, part = shapes[stored[total]][4], _DEEPQMC.get(total, "")
    if part not in stored or walkers < 2:
        if part:
            remarks.append(force_remarks.SHRUNK_PULAY_TERM(walkers=walkers, estimator=part))
        terms = {
            at: Terms(None, None, total=one)
            for at, one in columns.components(stored[total]).items()
        }
        return Recipe(terms, "total-force", energy, tuple(remarks))
    remarks.append(force_remarks.RAISED_PULAY_TERM(walkers=walkers, others=walkers - 1))
    terms = {
        place: Terms(own, f"{walkers}/{walkers - 1}*({whole} - {own})")
        for place, (whole, own) in _paired(columns, stored[total], stored[part]).items()
    }
    return Recipe(
        terms, "hellmann-feynman" if part == "bare" else "total-force", energy, tuple(remarks)
    )
