"""`biasengine analyze pre` and `fret`: experiments with attached probes."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from biasengine.analysis.blocks import BlockAverage
from biasengine.analysis.fit import fit_statistics
from biasengine.analysis.observables import fret_efficiency, pre_rates
from biasengine.arrays import Floats, Ints
from biasengine.cli.analyze import plots
from biasengine.cli.analyze.command import Select, positive
from biasengine.cli.analyze.distribution import Distribution, distribution_panel
from biasengine.cli.analyze.output import Result, number, table, with_errors
from biasengine.cli.analyze.source import Source, merged
from biasengine.errors import InputError
from biasengine.formats.columns import read_columns


def pre(
    source: Source,
    probe: Annotated[str, typer.Option(metavar="TEXT", help="The atoms whose centre stands for the probe.")],
    correlation_time: Annotated[float, typer.Option(callback=positive, help="Of the probe–proton vector, in ps.")],
    frequency: Annotated[float, typer.Option(callback=positive, help="The spectrometer's, for protons, in MHz.")],
    select: Select = None,
    spin: Annotated[
        float, typer.Option(callback=positive, help="The probe's: 0.5 for nitroxides, 2.5 for Mn²⁺.")
    ] = 0.5,
    data: Annotated[Path | None, typer.Option(metavar="FILE", help="Rows of residue number, Γ₂ and any error.")] = None,
) -> Result:
    """Paramagnetic relaxation enhancements Γ₂ with their ±3 Å band. By default of the amide protons."""
    protons = source.select(select or "protein and name H HN")
    atoms, (site, nuclei) = merged(source.select(probe), protons)
    measured, labels = _measured_rates(source, protons, data), source.atom_labels(protons)
    average = BlockAverage(3 * len(nuclei))
    for chunk in source.chunks(atoms):
        distances = np.linalg.norm(chunk.values[:, nuclei] - chunk.values[:, site].mean(axis=1, keepdims=True), axis=2)
        average.add(np.hstack([*pre_rates(distances, correlation_time, frequency, spin)]), chunk.log_weights)
    (low, rates, high), errors = average.mean.reshape(3, -1), average.error.reshape(3, -1)[1]
    result = {"protons": labels, "rate": rates, "error": errors, "low": low, "high": high}
    columns = {"proton": labels, "Γ₂ (1/s)": with_errors(rates, errors), "at +3 Å": low, "at −3 Å": high}
    note = ""
    if data:
        known = np.isfinite(measured[0])
        within = int(
            np.sum(
                (measured[0] + np.nan_to_num(measured[1]) >= low) & (measured[0] - np.nan_to_num(measured[1]) <= high)
            )
        )
        correlation = fit_statistics(rates[known], measured[0, known], scale=1).correlation
        result |= {
            "measured": measured[0],
            "measured_error": measured[1],
            "within_band": within,
            "correlation": correlation,
        }
        columns["measured"] = with_errors(*measured)
        note = f"{within} of {known.sum()} measured rates reach the band. The correlation is {number(correlation)}."

    def draw(axes: Any) -> None:
        x = np.arange(len(rates))
        axes.fill_between(x, low, high, alpha=0.25, linewidth=0, label="±3 Å")
        axes.plot(x, rates, label="ensemble")
        if data:
            axes.errorbar(x, measured[0], np.nan_to_num(measured[1]), fmt="k.", label="measured")
        plots.finish(axes, labels, title="PRE", ylabel="Γ₂ (1/s)", yscale="log")

    return Result(result, [table(columns), note], [draw])


def _measured_rates(source: Source, protons: Ints, path: Path | None) -> Floats:
    """Rate and error for each proton; NaN where there is none."""
    measured = np.full((2, len(protons)), np.nan)
    if path is None:
        return measured
    rows = read_columns(path)
    if rows.shape[1] not in (2, 3) or len(np.unique(rows[:, 0])) < len(rows):
        raise InputError("expected one row a residue, with its number, Γ₂ in 1/s and optionally the error", path)
    numbers = np.array([source.origin.topology.atom(atom).residue.resSeq for atom in protons])
    for residue, *values in rows:
        if np.count_nonzero(numbers == residue) != 1:
            raise InputError(
                f"residue {residue:g} has {np.sum(numbers == residue)} of the selected protons, not one", path
            )
        measured[: len(values), np.argmax(numbers == residue)] = values
    return measured


def fret(
    source: Source,
    donor: Annotated[str, typer.Option(metavar="TEXT", help="The atoms whose centre stands for the donor.")],
    acceptor: Annotated[str, typer.Option(metavar="TEXT", help="The same for the acceptor.")],
    r0: Annotated[float, typer.Option("--r0", callback=positive, help="The Förster radius, in nm.")],
) -> Result:
    """The FRET efficiency 1 / (1 + (r / R₀)⁶): its mean and distribution."""
    atoms, (first, second) = merged(source.select(donor), source.select(acceptor))
    distances, efficiencies = Distribution(), Distribution()
    for chunk in source.chunks(atoms):
        apart = np.linalg.norm(chunk.values[:, first].mean(axis=1) - chunk.values[:, second].mean(axis=1), axis=1)
        distances.add(apart, chunk.log_weights)
        efficiencies.add(fret_efficiency(apart, r0), chunk.log_weights)
    efficiency, distance = efficiencies.data((0, 1)), distances.data()
    columns = {"FRET efficiency": efficiency, "distance (nm)": distance}
    return Result(
        {"efficiency": efficiency, "distance": distance},
        [table({title: [number(found["mean"], found["error"])] for title, found in columns.items()})],
        [
            distribution_panel(efficiency, "FRET efficiency", "E"),
            distribution_panel(distance, "Donor to acceptor", "nm"),
        ],
    )
