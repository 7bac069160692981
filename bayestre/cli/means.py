"""The commands that combine several means: evaluate and forces."""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from bayestre.api.estimate import as_estimator, prepared_samples, split_options
from bayestre.api.evaluate import evaluation, mean_forms, term_fields
from bayestre.api.inputs import SampleOptions
from bayestre.cli import sources
from bayestre.cli.fits import BOOTSTRAP, FIT, FORM, stated_form
from bayestre.cli.output import check_outputs, show
from bayestre.cli.parser import given, read_options
from bayestre.digest.files import connected
from bayestre.digest.state import is_digest
from bayestre.exceptions import InputError
from bayestre.io import reader
from bayestre.io.forces import ForceColumns, formula
from bayestre.joint.expression import Node, nodes_of, parse
from bayestre.joint.means import estimate_means
from bayestre.joint.tables import ColumnTable, FileTable, MemoryTable
from bayestre.results.joint import Evaluation, Force, Forces
from bayestre.results.quantity import Quantities
from bayestre.support.remarks import result_fields


def evaluate(args: argparse.Namespace) -> None:
    check_outputs(args)
    show(evaluated(args), args)


def forces(args: argparse.Namespace) -> None:
    check_outputs(args)
    show(total_forces(args), args)


def evaluated(args: argparse.Namespace) -> Evaluation:
    node = parse(args.expression)
    order, mlogq, errors, preparation = split_options(given(args, *FIT, *BOOTSTRAP), "evaluate")
    default = stated_form(args) if given(args, *FORM) else None
    forms = mean_forms([node], default, args.expression, order, mlogq)
    with _table(args, [node], preparation) as table:
        return evaluation(args.expression, node, table, forms, as_estimator(order, mlogq, errors))


def total_forces(args: argparse.Namespace) -> Forces:
    order, mlogq, errors, preparation = split_options(given(args, *FIT, *BOOTSTRAP), "forces")
    _require_samples(args)
    named = ForceColumns(args.energy, args.hellmann_feynman, args.log_derivative)
    components, doubts = formula(args.files[0], read_options(args), named, args.form)
    texts = list(dict.fromkeys(text for one in components for text in one[1:] if text))
    nodes = [parse(text) for text in texts]
    forms = mean_forms(nodes, None, "", order, mlogq)
    with _table(args, nodes, preparation) as table:
        estimator = as_estimator(order, mlogq, errors)
        means = estimate_means(table, forms, estimator, for_expressions=True)
    every, slopes = means.of(nodes)
    by_text = dict(zip(texts, every, strict=True))
    at = [texts.index(one.total) for one in components]
    totals = Quantities.of(every.value[at], every.covariance()[at][:, at])

    sums: Sequence = ()
    atoms = len(at) // 3
    if atoms > 1 and [one.place for one in components] == [divmod(k, 3) for k in range(3 * atoms)]:
        covariance = totals.covariance().reshape(atoms, 3, atoms, 3).sum(axis=(0, 2))
        sums = Quantities.of(totals.value.reshape(atoms, 3).sum(axis=0), covariance)
    fields = term_fields(means, nodes, every, slopes)
    fields["warnings"] += result_fields([*doubts, *_sum_warnings(sums, totals)])["warnings"]
    return Forces(
        **fields,
        formula=components[0].total,
        forces=tuple(
            Force(
                one.place,
                total.value,
                total.error,
                by_text.get(one.hellmann_feynman or ""),
                by_text.get(one.pulay or ""),
            )
            for one, total in zip(components, totals, strict=True)
        ),
        covariance=tuple(map(tuple, totals.covariance().tolist())),
        sum_over_atoms=tuple(sums),
    )


def _sum_warnings(sums: Sequence, totals: Quantities) -> list[str]:
    # With space warp the sum vanishes sample by sample, and its error is all but zero.
    floor = totals.error.mean() / 2
    return [
        f"the forces along {axis} add up to {one}, not to zero. Unless the file leaves out some "
        "atoms or an outer field acts, a term is missing or biased."
        for axis, one in zip("xyz", sums, strict=False)
        if abs(one.value) > 4 * max(one.error, floor)
    ]


def _require_samples(args: argparse.Namespace) -> None:
    if any(map(is_digest, args.files)):
        raise InputError(
            "several means need the samples, since a digest holds one observable alone. Give the "
            "files themselves; those too large for memory are streamed."
        )
    if args.columns or args.strata:
        raise InputError("--column and --strata do not apply to an expression. Drop them.")


@contextmanager
def _table(
    args: argparse.Namespace, nodes: Sequence[Node], preparation: SampleOptions
) -> Iterator[ColumnTable]:
    _require_samples(args)
    names = tuple(dict.fromkeys(one.value for node in nodes for one in nodes_of(node, "column")))
    options = replace(read_options(args), columns=names)
    time_order = preparation.correlation == "auto"
    if not sources.on_cluster(args) and sources.fits_in_memory(args, options, together=True):
        preparation = replace(preparation, warmup=sources.late_warmup(args))
        samples = reader.read_together(args.files, options)
        yield MemoryTable(prepared_samples(samples, None, preparation), time_order)
        return
    sources.require_no_late_steps(args)
    options = reader.settled(args.files, options)
    if not sources.on_cluster(args):
        yield FileTable(args.files, options, time_order)
        return
    with connected(args.workers, args.scheduler, len(args.files)) as client:
        yield FileTable(args.files, options, time_order, client)
