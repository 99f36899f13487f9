"""`biasengine analyze saxs`, `pre` and `fret`: the ensemble against experiment."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from biasengine.analysis.blocks import BlockAverage
from biasengine.analysis.fit import fit_statistics
from biasengine.analysis.free_energy import Axis, Histogram
from biasengine.analysis.observables import fret_efficiency, pre_rates, radius_of_gyration
from biasengine.arrays import Floats, Ints
from biasengine.cli.analyze import plots
from biasengine.cli.analyze.command import Select, positive
from biasengine.cli.analyze.output import Panel, Result, number, table, with_errors
from biasengine.cli.analyze.source import Source, advise, merged
from biasengine.errors import InputError, located
from biasengine.formats.columns import read_columns
from biasengine.formats.curves import PER_NM, Curve, read_curve
from biasengine.kernels.debye import DebyeSum
from biasengine.structures.form_factors import Scatterers, elements_of

_BINS = 40


class _Distribution:
    """Of one number a frame. The values are kept, since the range is known only at the end."""

    def __init__(self) -> None:
        self._parts: list[tuple[Floats, Floats]] = []

    def add(self, values: Floats, log_weights: Floats | None) -> None:
        self._parts.append((values, np.zeros(len(values)) if log_weights is None else log_weights))

    def data(self, span: tuple[float, float] | None = None) -> dict[str, Any]:
        values, logs = (np.concatenate(column) for column in zip(*self._parts, strict=True))
        axis = Axis(*(span or (0.999 * values.min(), 1.001 * values.max() + 1e-9)), min(_BINS, 5 + len(values) // 10))
        histogram, average = Histogram([axis]), BlockAverage(1)
        histogram.add(values, logs)
        average.add(values, logs)
        return {
            "mean": average.mean[0],
            "error": average.error[0],
            "centers": axis.centers,
            "density": histogram.mean / axis.width,
            "density_error": histogram.error / axis.width,
        }


def _distribution_panel(data: dict[str, Any], title: str, xlabel: str, measured: float | None = None) -> Panel:
    def draw(axes: Any) -> None:
        x, y, error = data["centers"], data["density"], data["density_error"]
        plots.lines({"_": (x, y)}, band=(x, y - error, y + error))(axes)
        axes.axvline(data["mean"], linestyle="--", label="ensemble mean")
        if measured:
            axes.axvline(measured, color="k", label="measured (Guinier)")
        plots.finish(axes, title=title, xlabel=xlabel, ylabel="probability density", ylim=(0, None))

    return draw


def saxs(
    source: Source,
    select: Select = None,
    data: Annotated[Path | None, typer.Option(metavar="FILE", help="The measured curve.")] = None,
    q_unit: Annotated[str, typer.Option(metavar="1/A|1/nm", help="Of the file, if it is ambiguous.")] = "",
    q_min: Annotated[float, typer.Option(min=0, help="In 1/Å.")] = 0.0,
    q_max: Annotated[float, typer.Option(callback=positive, help="In 1/Å.")] = 0.3,
    scale: Annotated[float | None, typer.Option(callback=positive, help="By default that of least χ².")] = None,
) -> Result:
    """The ensemble's SAXS curve from all solute atoms, its fit to a measured one, and the distribution of Rg."""
    atoms = source.select(select or "solute")
    masses = source.masses(atoms)
    scatterers = Scatterers.of_atoms(elements_of(source.named_atoms(), atoms))
    if q_unit not in ("", *PER_NM) or (not data and (q_unit or scale)):
        raise InputError("--q-unit is 1/A or 1/nm; it and --scale describe the curve given with --data")
    with located(data):
        size = float(radius_of_gyration(source.structure.xyz[:, atoms], masses)[0])
        curve = read_curve(data).with_unit(q_unit, size) if data else None
        q = curve.q_in("1/A") if curve else np.linspace(0, q_max, 101)[1:]
        if np.count_nonzero(used := (q >= q_min) & (q <= q_max)) < 2:
            raise InputError(f"there are fewer than two points from q = {q_min:g} to {q_max:g} 1/Å")
    scatter = DebyeSum(PER_NM["1/A"] * q[used], scatterers.form_factors)
    intensities, radii = BlockAverage(int(used.sum())), _Distribution()
    for chunk in source.chunks(atoms):
        intensities.add([scatter(positions).intensities for positions in chunk.values], chunk.log_weights)
        radii.add(radius_of_gyration(chunk.values, masses), chunk.log_weights)
    result = {
        "q": q[used],
        "intensity": intensities.mean,
        "error": intensities.error,
        "radius_of_gyration": radii.data(),
    }
    radius = result["radius_of_gyration"]
    text = [
        f"SAXS of {len(atoms)} atoms, without a hydration layer. Mean Rg: {number(radius['mean'], radius['error'])} nm."
    ]
    if curve is None:
        shown = slice(None, None, 1 + len(result["q"]) // 21)
        text.append(
            table({"q (1/Å)": result["q"][shown], "I (e²)": intensities.mean[shown], "error": intensities.error[shown]})
        )
        panels = [
            plots.lines(
                {"I": (result["q"], intensities.mean)},
                title="Scattering",
                xlabel="q (1/Å)",
                ylabel="I (e²)",
                yscale="log",
            )
        ]
    else:
        result |= _against(curve, used, intensities.mean, scale)
        text += _fit_text(result, curve)
        panels = _fit_panels(result)
    return Result(
        result, text, [*panels, _distribution_panel(radius, "Radius of gyration", "nm", result.get("guinier_radius"))]
    )


def _against(curve: Curve, used: Any, calculated: Floats, scale: float | None) -> dict[str, Any]:
    errors, guinier = None if curve.errors is None else curve.errors[used], curve.guinier()
    fit = asdict(fit_statistics(calculated, curve.intensities[used], errors, scale))
    if errors is None:
        advise(f"{curve.source} has no errors, so there is no χ², and the scale is that of least squares")
    return {
        "measured": curve.intensities[used],
        "measured_error": errors,
        "fit": fit | ({"chi2": np.nan} if errors is None else {}),
        "guinier_radius": guinier[1] / PER_NM[curve.unit] if guinier else np.nan,
    }


def _fit_text(result: dict[str, Any], curve: Curve) -> list[str]:
    q, titles = (
        result["q"],
        {"chi2": "χ²", "correlation": "correlation", "slope": "slope", "intercept": "intercept", "scale": "scale"},
    )
    return [
        f"Against {len(q)} points of {curve.source} from {q[0]:.3g} to {q[-1]:.3g} 1/Å. Its q is in {curve.unit} "
        f"({curve.unit_reason}), and its Guinier radius is {number(result['guinier_radius'])} nm.",
        table({title: [result["fit"][key]] for key, title in titles.items()}),
    ]


def _fit_panels(result: dict[str, Any]) -> list[Panel]:
    q, measured, errors = result["q"], result["measured"], result["measured_error"]
    model = result["fit"]["scale"] * result["intensity"]

    def curves(axes: Any) -> None:
        axes.errorbar(
            q, measured, errors, fmt=".", color="gray", ecolor="lightgray", markersize=3, label="measured", zorder=1
        )
        axes.plot(q, model, label="ensemble")
        title = "Scattering" if errors is None else f"Scattering: χ² = {number(result['fit']['chi2'])}"
        plots.finish(axes, title=title, xlabel="q (1/Å)", ylabel="I", yscale="log", ylim=(model.min() / 10, None))

    def residuals(axes: Any) -> None:
        axes.axhline(0, color="k", linewidth=0.8)
        axes.plot(q, (measured - model) / (model if errors is None else errors), ".", markersize=3)
        divisor = "ensemble" if errors is None else "error"
        plots.finish(axes, title="Residuals", xlabel="q (1/Å)", ylabel=f"(measured − ensemble) / {divisor}")

    return [curves, residuals]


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
        average.add(np.hstack(pre_rates(distances, correlation_time, frequency, spin)), chunk.log_weights)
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
    distances, efficiencies = _Distribution(), _Distribution()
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
            _distribution_panel(efficiency, "FRET efficiency", "E"),
            _distribution_panel(distance, "Donor to acceptor", "nm"),
        ],
    )
