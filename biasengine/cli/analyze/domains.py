"""`biasengine analyze contacts` and `energies`: what holds two domains together."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from biasengine.analysis.blocks import BlockAverage
from biasengine.analysis.energies import DomainEnergies
from biasengine.analysis.observables import residue_contacts
from biasengine.cli.analyze import plots
from biasengine.cli.analyze.command import Select, positive
from biasengine.cli.analyze.output import Result, number, table, with_errors
from biasengine.cli.analyze.source import Source, merged

_MAP_BLOCKS = 32  # maps are large
_LISTED = 15
_CHAIN_NEIGHBORS = 3


def contacts(
    source: Source,
    select: Select = None,
    partner: Annotated[str | None, typer.Option(metavar="TEXT", help="The other domain; by default the same.")] = None,
    cutoff: Annotated[float, typer.Option(callback=positive, help="Between heavy atoms, in nm.")] = 0.45,
) -> Result:
    """The probability that two residues are in contact."""
    first, second = (source.select(f"heavy and ({text})") for text in (select or "all", partner or select or "all"))
    atoms, (own, other) = merged(first, second)
    rows, columns = source.residues(first), source.residues(second)
    shape = (len(rows.labels), len(columns.labels))
    average = BlockAverage(shape[0] * shape[1], _MAP_BLOCKS)
    for chunk in source.chunks(atoms):
        for frame, log_weight in chunk.frames():
            average.add(
                residue_contacts(frame[own], frame[other], rows.of_atom, columns.of_atom, cutoff).ravel(), log_weight
            )
    probability, errors = average.mean.reshape(shape), average.error.reshape(shape)
    listed = probability if partner else np.triu(probability, _CHAIN_NEIGHBORS + 1)
    a, b = np.unravel_index(
        np.argsort(-listed, axis=None, kind="stable")[: min(_LISTED, np.count_nonzero(listed))], shape
    )
    likeliest = {
        "residue": np.take(rows.labels, a),
        "with": np.take(columns.labels, b),
        "probability": with_errors(probability[a, b], errors[a, b]),
    }
    counted = "" if partner else ", not counting neighbours in the chain,"
    heading = f"{np.count_nonzero(listed)} pairs of residues{counted} come within {cutoff:g} nm."
    return Result(
        {"rows": rows.labels, "columns": columns.labels, "probability": probability, "error": errors},
        [heading, table(likeliest) if len(a) else ""],
        [
            plots.heatmap(
                probability,
                rows.labels,
                columns.labels,
                "Probability of contact",
                cmap="Blues",
                vmin=0,
                vmax=probability.max() or 1,
            )
        ],
    )


def energies(
    source: Source,
    select: Annotated[str, typer.Option(metavar="TEXT", help="One domain.")],
    partner: Annotated[str, typer.Option(metavar="TEXT", help="The other.")],
    system: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For trajectories: an OpenMM System in XML.")
    ] = None,
    forcefield: Annotated[list[str] | None, typer.Option(metavar="FILE", help="Or a force field; repeatable.")] = None,
    cutoff: Annotated[float | None, typer.Option(callback=positive, help="Leave out pairs beyond it, in nm.")] = None,
) -> Result:
    """Each residue's Coulomb and Lennard-Jones energy with the other domain."""
    from biasengine.cli.analyze.parameters import nonbonded_parameters

    first, second = source.select(select), source.select(partner)
    atoms, (own, other) = merged(first, second)
    rows, columns = source.residues(first), source.residues(second)
    field, indices = nonbonded_parameters(source.origin, system, forcefield or [])
    between = DomainEnergies(field, indices[first], indices[second], rows.of_atom, columns.of_atom, cutoff or np.inf)
    labels = rows.labels + columns.labels
    pairs, sums = BlockAverage(2 * len(rows.labels) * len(columns.labels), 2), BlockAverage(2 * (len(labels) + 1))
    for chunk in source.chunks(atoms):
        for frame, log_weight in chunk.frames():
            terms = between(frame[own], frame[other])
            pairs.add(terms.ravel(), log_weight)
            sums.add(
                np.column_stack([terms.sum(axis=2), terms.sum(axis=1), terms.sum(axis=(1, 2))]).ravel(), log_weight
            )
    means, errors = sums.mean.reshape(2, -1), sums.error.reshape(2, -1)
    matrices = pairs.mean.reshape(2, len(rows.labels), -1)
    data: dict[str, Any] = {"rows": rows.labels, "columns": columns.labels, "residues": labels}
    strongest = np.argsort(means[:, :-1].sum(axis=0))[:_LISTED]
    listing: dict[str, Any] = {"residue": [*np.take(labels, strongest), "between the domains"]}
    profiles, maps = [], []
    for (key, title), mean, error, matrix in zip(
        (("coulomb", "Coulomb"), ("lennard_jones", "Lennard-Jones")), means, errors, matrices, strict=True
    ):
        data[key] = {
            "total": mean[-1],
            "total_error": error[-1],
            "by_residue": mean[:-1],
            "error": error[:-1],
            "pairs": matrix,
        }
        listing[f"{title} (kJ/mol)"] = [number(mean[k], error[k]) for k in (*strongest, -1)]
        places = np.split(np.arange(len(labels)), [len(rows.labels)])
        curves = {name: (x, mean[x]) for name, x in zip((select, partner), places, strict=True)}
        profiles.append(
            plots.lines(curves, residues=labels, title=f"{title} energy with the other domain", ylabel="kJ/mol")
        )
        limit = np.abs(matrix).max() or 1.0
        maps.append(
            plots.heatmap(
                matrix, rows.labels, columns.labels, f"{title} energy (kJ/mol)", cmap="RdBu_r", vmin=-limit, vmax=limit
            )
        )
    note = "The most attractive residues. These are plain pair energies, which the solvent would screen."
    return Result(data, [note, table(listing)], profiles + maps)
