"""`biasengine analyze cvcf`"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
import typer

from biasengine.analysis.accumulator import Trace
from biasengine.analysis.cvcf import CVCF, NEWTON_PER_METER, VariableCVCF, across_replicas, spring_constant
from biasengine.analysis.ide import IDE, alignment_warning
from biasengine.analysis.plateaus import MEANINGS, read_trace
from biasengine.arrays import Floats, Ints
from biasengine.cli.analyze import plots
from biasengine.cli.analyze.command import Align, Plumed, Select
from biasengine.cli.analyze.output import Panel, Result, number, table, titled
from biasengine.cli.analyze.source import Source, advise, merged
from biasengine.cli.analyze.variables import open_variables
from biasengine.errors import InputError

_REPLICAS_DIFFER = 1.2  # pooled CVCF over mean CVCF
_LATEST_FEATURES = 3


def cvcf(
    source: Source,
    select: Select = None,
    align: Align = None,
    at: Annotated[
        list[float] | None, typer.Option(metavar="PS", help="Also give residues' fluctuations at this time.")
    ] = None,
    variable: Annotated[
        list[str] | None, typer.Option(metavar="LABEL", help="A variable in place of atoms; repeatable.")
    ] = None,
    plumed: Plumed = None,
) -> Result:
    """Cumulative variance, its plateaus and rises, and the spring constant. By default of the heavy atoms."""
    if variable and (select or align or at):
        raise InputError("--select, --align and --at are for atoms, so they cannot go with --variable")
    if plumed and not variable:
        raise InputError("name the value to use from --plumed with --variable")
    if variable:
        return _of_variables(source, variable, plumed)
    return _of_atoms(source, select or "heavy", align, sorted(set(at or [])))


def _of_atoms(source: Source, select: str, align: str | None, times: list[float]) -> Result:
    chosen = source.select(select)
    atoms, (own, fit) = merged(chosen, source.select(align) if align else chosen)
    weighted, raw = ([CVCF(own, fit) for _ in source.replicas] for _ in range(2))
    shape, residues = separability_probe(fit), source.residues(chosen)
    snapshots = np.full((len(times) + 1, len(weighted), len(residues.labels)), np.nan)
    for chunk in source.chunks(atoms):
        shape.add(chunk.values)
        start, cvcf = 0, weighted[chunk.replica]
        for place, end in enumerate(np.searchsorted(chunk.times, np.array([*times, np.inf]) * (1 + 1e-6), "right")):
            if end > start:
                cvcf.add(chunk.values[start:end], None if chunk.log_weights is None else chunk.log_weights[start:end])
                snapshots[place:, chunk.replica], start = residues.total(cvcf.fluctuations), end
        if chunk.log_weights is not None:
            raw[chunk.replica].add(chunk.values)
    need_two_frames(source)
    advise(alignment_warning(shape.separability))
    data = _summary(source, [one.trace for one in weighted], CVCF.pooled(weighted), "nm")
    if source.weighted:
        data["raw"] = _summary(source, [one.trace for one in raw], CVCF.pooled(raw), "nm")
    stops = [*times, max(replica["time"][-1] for replica in data["replicas"])]
    if stops[-1] < max(stops) / (1 + 1e-6) or np.isnan(snapshots[:-1]).any():
        raise InputError(f"--at needs times after the second frame and up to the last, which is at {stops[-1]:g}")
    profiles = dict(zip(stops, snapshots.mean(axis=1), strict=True))
    data |= {
        "selection": select,
        "aligned_on": align or select,
        "atoms": len(own),
        "cvcf_per_atom": data["cvcf"] / len(own),
        "separability": shape.separability,
        "residues": residues.labels,
        "fluctuations": [{"time": time, "by_residue": values} for time, values in profiles.items()],
    }
    named = {f"at {time:g} {source.time_unit}": values for time, values in profiles.items()}
    largest = np.argsort(-profiles[stops[-1]])[:5]
    text = [
        f"CVCF of {select!r} ({len(own)} atoms), aligned on {align or 'itself'}: "
        f"{number(data['cvcf'], data['cvcf_sd'])} nm², or {number(data['cvcf_per_atom'])} nm² an atom.",
        *_text(source, data),
        "The most mobile residues, in nm²:\n"
        + table({"residue": np.take(residues.labels, largest), **{name: y[largest] for name, y in named.items()}}),
    ]
    profile = plots.by_residue(named, residues.labels, title="Fluctuation by residue", ylabel="nm²", ylim=(0, None))
    return Result(data, text, [*_panels(source, data, repr(select)), profile])


def _of_variables(source: Source, labels: list[str], plumed: Any) -> Result:
    variables, chunks = open_variables(source, labels, plumed)
    weighted, raw = ([VariableCVCF([v.period for v in variables]) for _ in source.replicas] for _ in range(2))
    for chunk in chunks:
        weighted[chunk.replica].add(chunk.values, chunk.log_weights)
        raw[chunk.replica].add(chunk.values)
    need_two_frames(source)
    results, text, panels = {}, [], []
    for column, variable in enumerate(variables):
        data, unweighted = (
            _summary(
                source, [one.trace.column(column) for one in group], VariableCVCF.pooled(group)[column], variable.unit
            )
            for group in (weighted, raw)
        )
        data |= {"period": variable.period} | ({"raw": unweighted} if source.weighted else {})
        results[variable.label] = data
        text += [
            f"CVCF of {variable.label}: {number(data['cvcf'], data['cvcf_sd'])} {data['unit']}",
            *_text(source, data),
        ]
        panels += _panels(source, data, variable.label)
    return Result({"variables": results}, text, panels)


def separability_probe(fit: Ints) -> IDE:
    """IDE of up to a hundred of the atoms that frames are aligned on, which is enough to judge the alignment."""
    return IDE(fit[:: 1 + len(fit) // 101])


def need_two_frames(source: Source) -> None:
    if min(source.frame_counts) < 2:
        raise InputError("a variance needs at least two frames of every replica")


def replica_traces(source: Source, traces: Sequence[Trace]) -> list[dict[str, Any]]:
    """Each replica's trace, and what it shows."""
    replicas = []
    for replica, trace in enumerate(traces):
        reading = read_trace(trace.frames, trace.values)
        spans = source.times(replica, [(feature.start, feature.end) for feature in reading.features])
        features = [asdict(f) | {"start": a, "end": b} for f, (a, b) in zip(reading.features, spans, strict=True)]
        replicas.append(
            {
                "cvcf": trace.values[-1],
                "state": reading.state,
                "meaning": reading.meaning,
                "features": features,
                "time": source.times(replica, trace.frames),
                "trace": trace.values,
            }
        )
    return replicas


def mean_and_sd(values: Floats) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1)) if len(values) > 1 else np.nan


def _summary(source: Source, traces: Sequence[Trace], pooled: float, unit: str) -> dict[str, Any]:
    mean, deviation = mean_and_sd(np.array([trace.values[-1] for trace in traces]))
    frames, means, deviations = across_replicas(traces)
    spring = float(spring_constant(mean, source.temperature))
    return {
        "cvcf": mean,
        "cvcf_sd": deviation,
        "pooled_cvcf": pooled,
        "unit": (f"{unit}²" if unit.isalpha() else f"({unit})²") if unit else "",
        "spring_constant": spring,
        "spring_constant_newton_per_meter": spring * NEWTON_PER_METER if unit == "nm" else None,
        "replicas": replica_traces(source, traces),
        "mean_trace": {"time": source.times(0, frames), "mean": means, "sd": deviations},
    }


def _text(source: Source, data: dict[str, Any]) -> list[str]:
    columns: dict[str, Any] = {"replica": source.replicas, "frames": source.frame_counts}
    for prefix, summary in (("", data), ("raw ", data.get("raw"))):
        if summary:
            columns[titled(f"{prefix}CVCF", data["unit"])] = [replica["cvcf"] for replica in summary["replicas"]]
            columns[f"{prefix}state"] = [replica["state"] for replica in summary["replicas"]]
    features = [
        (replica, feature)
        for replica, trace in zip(source.replicas, data["replicas"], strict=True)
        for feature in trace["features"][-_LATEST_FEATURES:]
    ]
    titles = {
        "kind": "latest features",
        "start": f"from {source.time_label}",
        "end": "to",
        "before": "CVCF from",
        "after": "to ",
    }
    history = {"replica": [replica for replica, _ in features]} | {
        t: [f[key] for _, f in features] for key, t in titles.items()
    }
    states = {*columns["state"], *columns.get("raw state", [])}
    notes = [f"{state}: {meaning}" for state, meaning in MEANINGS.items() if state in states]
    if data["pooled_cvcf"] > _REPLICAS_DIFFER * data["cvcf"]:
        notes.append(
            f"The replicas are in different regions: taken together, their CVCF is {number(data['pooled_cvcf'])}."
        )
    newtons = data["spring_constant_newton_per_meter"]
    spring = (
        f"Spring constant at {source.temperature:g} K: {number(data['spring_constant'])} kJ/mol"
        + (f"/{data['unit']}" if data["unit"] else "")
        + (f" = {number(newtons)} N/m." if newtons else ".")
        + ("" if set(columns["state"]) == {"plateau"} else " It is provisional until every replica is on a plateau.")
    )
    return [table(columns), table(history) if features else "", "\n".join(notes), spring]


def _panels(source: Source, data: dict[str, Any], name: str) -> list[Panel]:
    if "raw" not in data:
        return [trace_panel(source, data, f"CVCF of {name}")]
    return [trace_panel(source, data, f"CVCF of {name}, reweighted"), trace_panel(source, data["raw"], "As sampled")]


def trace_panel(source: Source, data: dict[str, Any], title: str) -> Panel:
    def draw(axes: Any) -> None:
        for replica, trace in zip(source.replicas, data["replicas"], strict=True):
            label = f"replica {replica}" if 1 < len(source.replicas) <= 6 else None
            color = axes.plot(trace["time"], trace["trace"], linewidth=1, label=label)[0].get_color()
            for plateau in (feature for feature in trace["features"] if feature["kind"] == "plateau"):
                flat = (trace["time"] >= plateau["start"]) & (trace["time"] <= plateau["end"])
                axes.plot(trace["time"][flat], trace["trace"][flat], color=color, linewidth=5, alpha=0.35)
        axes.plot([], [], color="gray", linewidth=5, alpha=0.35, label="plateau")
        if len(source.replicas) > 1 and (mean := data.get("mean_trace")):
            axes.plot(mean["time"], mean["mean"], "k--", linewidth=1.3, label="mean ± SD")
            axes.fill_between(
                mean["time"], mean["mean"] - mean["sd"], mean["mean"] + mean["sd"], color="k", alpha=0.08, lw=0
            )
        plots.finish(axes, title=title, xlabel=source.time_label, ylabel=data["unit"], ylim=(0, None))
        axes.legend()

    return draw
