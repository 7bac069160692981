"""The command line's grammar. It imports nothing heavy, so that --help answers at once."""

import argparse
import re
from collections.abc import Callable
from itertools import chain
from typing import Any, NoReturn

from bayestre.cli.flags import flag_of
from bayestre.form.presets import LIGHT, PRESETS, UNKNOWN
from bayestre.options import (
    CENTRES,
    CORRELATIONS,
    ESTIMATORS,
    PLATFORMS,
    SIDES,
    STUDY_METHODS,
    SUM_RULES,
    ReadOptions,
    RegressionOptions,
    RunOptions,
    SamplerOptions,
    count,
    flagged,
)
from bayestre.version import __version__

Parser = argparse.ArgumentParser
Add = Callable[..., Any]
_FORMS = (*PRESETS, LIGHT)
_USUAL = ("warmup", "weights")
_FORCES = """Estimate the total force on every atom. For example:

  bayestre forces restart.h5 --warmup 30 --sum-rules translation
  bayestre forces run.npz --geometry in.xyz --sum-rules rigid --output out.xyz

The file is a QMC code's own, or has the arrays energy, force and dlogpsi."""
_FILES = (
    "text, .npy, .npz, HDF5, netCDF, Parquet or a QMC code's output; "
    "several files are chains of one sample; - is standard input"
)


def _add_options(parser: Parser, title: str, *kinds: type, usual: Add | None = None) -> Add:
    """A group with a flag for each option of these classes. Returns the function that adds more.

    `usual` adds to a group that is shown first, if there is one.
    """
    add = parser.add_argument_group(title).add_argument
    for one in chain.from_iterable(map(flagged, kinds)):
        own = usual if usual and one.name in _USUAL else add
        own(flag_of(one.name), dest=one.name, **one.metadata["flag"])
    return add


def add_input_arguments(parser: Parser, usual: Add | None = None, **of_files: Any) -> None:
    add = _add_options(parser, "input", ReadOptions, RunOptions, usual=usual)
    (usual or add)("files", **{"nargs": "+", "metavar": "FILE", "help": _FILES} | of_files)
    add(
        "--strata-weights",
        type=numbers,
        metavar="1,6,8,12",
        help="as --strata, with each twist's multiplicity",
    )


def numbers(text: str) -> tuple[float, ...]:
    return tuple(map(float, text.split(",")))


class _Parser(Parser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its prefix.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"^-\.?\d")  # so that -1e3 is no flag

    def print_help(self, file: Any = None) -> None:
        print(self.format_help(), end="", file=file)  # argparse would hide a write that fails

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayestre: error: {message}. See '{self.prog} --help'.\n")


class _Once(argparse.Action):
    def __call__(
        self, parser: Parser, found: argparse.Namespace, value: Any, flag: Any = None
    ) -> None:
        if getattr(found, self.dest) is not None:
            parser.error(f"{flag} is given twice, and takes one. Run the command once for each")
        setattr(found, self.dest, value)


def _per_tail(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        parts = tuple(convert(part) for part in text.split(":"))
        return parts[0] if len(parts) == 1 else parts

    return number


def centre(text: str) -> str | float:
    return text if text in CENTRES else float(text)


def _add_input(parser: Parser, usual: Add | None = None) -> None:
    add_input_arguments(parser, usual)
    group = parser.add_argument_group("many files (needs Dask; each file is digested by a worker)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="start this many workers on this machine")
    add("--scheduler", metavar="ADDRESS", help="use a running cluster, such as tcp://HOST:8786")


def _add_tails(add: Add) -> None:
    add("--sides", choices=SIDES, help="which tails are heavy (default: both)")
    add(
        "--centre",
        "--center",
        type=centre,
        metavar="median|mean|X",
        help="default: median; a fit also takes self-consistent, for its own estimate of the mean",
    )


def _add_correlation(add: Add) -> None:
    add(
        "--correlation",
        choices=CORRELATIONS,
        help="measure serial correlation (default), or take samples as independent",
    )


def _add_fit(parser: Parser) -> None:
    _add_input(parser)
    _add_form(parser)
    _add_setting(parser)


def _add_form(parser: Parser) -> None:
    add = parser.add_argument_group(
        "tail form (LEFT:RIGHT gives each tail its own number)"
    ).add_argument
    add(
        "--form",
        choices=(*_FORMS, UNKNOWN),
        metavar="PRESET",
        help=f"{', '.join(PRESETS)}; {LIGHT}, for no heavy tails; "
        f"or {UNKNOWN}, for the posterior to infer mu",
    )
    add("--mu", type=_per_tail(float), metavar="X", help="the density's leading exponent")
    add("--mu-error", type=float, metavar="X", help="the error of a mu that is only roughly known")
    add("--delta", type=_per_tail(float), metavar="X", help="the exponent's increment (default: 1)")
    add("--symmetric", action="store_const", const=True, help="both tails have the same c_0")
    _add_tails(add)
    add(
        "--constraint",
        action="append",
        dest="constraints",
        metavar="EQUATION",
        help="a linear equation among the coefficients, such as 'l0=2*r0'; may be repeated",
    )


def _add_force_columns(parser: Parser) -> None:
    add = parser.add_argument_group("the parts of a force, in a file of no known code").add_argument
    add("--energy", metavar="COLUMN", help="the local energy")
    add(
        "--hellmann-feynman",
        metavar="COLUMN",
        help="the local Hellmann-Feynman force: an array of all components, or a wildcard",
    )
    add(
        "--log-derivative",
        metavar="COLUMN",
        help="d ln|psi| / dR; write --log-derivative=-NAME to negate a column",
    )
    add(
        "--zero-variance",
        metavar="COLUMN",
        help=(
            "a finite-variance estimator of the Hellmann-Feynman term, beside the bare one or in "
            "its place"
        ),
    )
    add(
        "--total",
        metavar="COLUMN",
        help="the whole force, in place of its parts; or one of a code's estimators",
    )


def _add_atoms(add: Add) -> None:
    add(
        "--geometry",
        metavar="FILE",
        help="the atoms, in a file that ASE reads (default: the run's own)",
    )
    add(
        "--sum-rules",
        choices=SUM_RULES,
        help="impose no net force, or with rigid also no torque (default: neither)",
    )


def _add_forces(parser: Parser) -> None:
    parser.description, parser.formatter_class = _FORCES, argparse.RawDescriptionHelpFormatter
    usual = parser.add_argument_group("what most runs need").add_argument
    _add_input(parser, usual)
    _add_atoms(usual)
    usual(
        "--form",
        choices=_FORMS,
        metavar="PRESET",
        help="of the Hellmann-Feynman term (default: as the code stores it, or else "
        f"hellmann-feynman); {LIGHT} takes plain means of every term",
    )
    usual(
        "--output",
        metavar="OUT.xyz",
        help="write extended XYZ, in eV and angstrom; needs the elements",
    )
    _add_force_columns(parser)
    _add_setting(parser)
    _add_methods(parser, usual)
    _add_output(parser, "details", "save")


def _add_methods(parser: Parser, usual: Add | None = None) -> None:
    _add_options(parser, "regression", RegressionOptions)
    _add_options(parser, "posterior", SamplerOptions)
    (usual or parser.add_argument)(
        "--estimator",
        choices=ESTIMATORS,
        help="default: regression; for several means, the posterior's default is --method laplace",
    )


def _add_expression(parser: Parser, required: bool) -> None:
    parser.add_argument(
        "--expression",
        required=required,
        metavar="TEXT",
        action=_Once,
        help="numbers, + - * / **, log, exp, sqrt, abs and mean(EXPRESSION, 'FORM') of columns, "
        "which are names, text in quotes, or $1, $2, ...; a mean without a form takes --form",
    )


def _add_setting(parser: Parser) -> None:
    add = parser.add_argument_group("fit").add_argument
    add(
        "--order", type=_per_tail(int), metavar="N", help="expansion order (default: from the data)"
    )
    add(
        "--mlogq",
        type=_per_tail(float),
        metavar="X",
        help="-log of a tail's share (default: from the data)",
    )
    _add_correlation(add)
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--device", choices=PLATFORMS, help="for replicas and NUTS (default: JAX's own choice)")


def _add_force(add: Add) -> None:
    add("--force", action="store_true", help="replace a file that this command did not write")


def _add_output(parser: Parser, *flags: str) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object")
    if "details" in flags:
        add(
            "--details",
            action="store_true",
            help="print the error's parts, coefficients and settings",
        )
    if "save" in flags:
        add("--save", metavar="OUT.nc", help="store the result as netCDF")
    if "plot" in flags:
        add("--plot", metavar="OUT.png", help="draw the result (.png, .pdf or .svg)")
    if {"save", "plot"} & set(flags):
        _add_force(add)


def _add_study(parser: Parser) -> None:
    add = parser.add_argument_group("study").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "append"}
    add(
        "--count",
        metavar="N,N",
        help="the samples in a set (default: 1e4, or all that a run can give)",
        **several,
    )
    add("--sets", type=count, metavar="N", help="of each count (default: 100)")
    add(
        "--exact",
        metavar="mean=X,variance=X",
        help="the right answers (default: a distribution's own, or the rest of the run)",
        **several,
    )
    add(
        "--methods",
        metavar="A,B",
        help=f"of {', '.join(STUDY_METHODS)} (default: the first three); the posterior is by "
        "Laplace, unless --method says otherwise",
        **several,
    )
    _add_probability(add)
    add(
        "--workers",
        type=int,
        dest="processes",  # elsewhere, workers are Dask's, and an option of the input
        metavar="N",
        help="processes (default: one for each core, up to 8, if the study is long)",
    )
    add(
        "--save",
        metavar="OUT.nc",
        help="store the study as it runs; if a part of it is there, go on from that",
    )
    _add_output(parser, "plot")
    add_input_arguments(
        parser,
        nargs="*",  # a flag of several words that comes first takes the source as its last
        metavar="SOURCE",
        help="a distribution, as for generate; or the files of one long run",
    )
    _add_form(parser)
    _add_setting(parser)
    _add_options(parser, "regression", RegressionOptions)
    _add_options(parser, "posterior", SamplerOptions)


def _add_probability(add: Add) -> None:
    add("--probability", type=float, metavar="P", help="of the intervals (default: 0.95)")


def build_parser() -> Parser:
    parser = _Parser(
        prog="bayestre",
        description="Honest error bars for heavy-tailed Monte Carlo data. Try 'bayestre demo'.",
        epilog="Exit status: 0 with a result, 2 for bad usage or input, "
        "3 when the data cannot support an estimate.",
    )
    parser.add_argument("--version", action="version", version=f"bayestre {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, module: str, summary: str, needs: str = "FILE...") -> Parser:
        sub = commands.add_parser(
            name,
            help=summary,
            usage=" ".join(filter(None, ["%(prog)s", needs, "[options]"])),
            description=f"{summary[0].upper()}{summary[1:]}.",
        )
        sub.set_defaults(handler=(module, name.replace("-", "_")))
        return sub

    demo = command("demo", "examples", "compare the estimators on data with a known answer", "")
    demo.add_argument("--count", type=count, default=10**6, metavar="N", help="default: 1e6")
    demo.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    demo.add_argument(
        "--example", metavar="OUT.h5", help="only write a short run of jQMC, to try commands on"
    )
    _add_output(demo, "plot")

    estimate = command("estimate", "fits", "estimate the mean and variance by tail regression")
    posterior = command("posterior", "fits", "sample the Bayesian model of the tails")
    compare = command("compare", "fits", "set the posterior beside the regression")
    for sub in (estimate, posterior, compare):
        _add_fit(sub)
        if sub is not posterior:
            _add_options(sub, "regression", RegressionOptions)
        if sub is not estimate:
            _add_options(sub, "posterior", SamplerOptions)
        _add_output(sub, "details", "save", "plot")
    _add_probability(compare.add_argument)

    _add_study(
        command("study", "studies", "find how often each method's error bar holds", "SOURCE...")
    )

    evaluate = command(
        "evaluate", "means", "estimate a function of several means", "FILE... --expression TEXT"
    )
    _add_expression(evaluate, required=True)
    _add_fit(evaluate)
    _add_methods(evaluate)
    _add_output(evaluate, "save")

    _add_forces(command("forces", "means", "estimate the total force on every atom"))

    tail_index = command("tail-index", "fits", "estimate the tails' exponents")
    _add_input(tail_index)
    add = tail_index.add_argument_group("estimator").add_argument
    add("--tail-size", type=count, metavar="N", help="samples in a tail (default: from the data)")
    _add_tails(add)
    _add_correlation(add)
    _add_output(tail_index, "plot")

    inspect = command("inspect", "inspection", "describe a file, and say what to run next")
    _add_input(inspect)
    _add_output(inspect)

    generate = command(
        "generate",
        "examples",
        "draw samples from a distribution with exact moments",
        "distribution",
    )
    generate.add_argument(
        "distribution",
        help="a sum such as '0.5*h(3.1)+0.5*h(4.1)' of h(mu, width, centre), "
        "gaussian(width, centre), hydrogen-force(charge) and hydrogen-energy(alpha)",
    )
    generate.add_argument("--count", type=count, default=10**5, metavar="N", help="default: 1e5")
    generate.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    generate.add_argument(
        "--output", metavar="OUT", help=".npy, .npz or text (default: standard output)"
    )
    _add_force(generate.add_argument)

    digest = command(
        "digest",
        "fits",
        "reduce files of any size to a digest that the other commands read",
        "FILE... --output OUT",
    )
    _add_input(digest)
    digest.add_argument("--output", required=True, metavar="OUT", help="the digest to write")
    _add_force(digest.add_argument)

    report = command("report", "report", "write one self-contained HTML page of a result")
    _add_fit(report)
    _add_methods(report)
    report.add_argument("--compare", action="store_true", help="include the posterior")
    report.add_argument("--forces", action="store_true", help="report the total forces")
    _add_force_columns(report)
    _add_atoms(report.add_argument_group("the atoms").add_argument)
    _add_expression(report, required=False)
    report.add_argument(
        "--output", default="report.html", metavar="OUT.html", help="default: report.html"
    )
    _add_force(report.add_argument)
    return parser
