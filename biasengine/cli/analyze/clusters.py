"""`biasengine analyze clusters`"""

from typing import Annotated, Any

import numpy as np
import typer

from biasengine.analysis.clusters import Clusters, FrameSample, overlaps_over_time
from biasengine.cli.analyze import plots
from biasengine.cli.analyze.command import Select, positive
from biasengine.cli.analyze.cvcf import mean_and_sd
from biasengine.cli.analyze.output import Result, table, with_errors
from biasengine.cli.analyze.source import Source, advise

_THRESHOLDS = [0.11, 0.15, 0.19]
_MOST_CLUSTERS = 2000
_FRACTIONS = np.arange(1, 11) / 10


def clusters(
    source: Source,
    select: Select = None,
    threshold: Annotated[
        list[float] | None,
        typer.Option(callback=positive, metavar="NM", help="An RMSD; repeatable. Default: 0.11, 0.15, 0.19."),
    ] = None,
    sample: Annotated[int, typer.Option(min=2, help="The most frames of a replica to use for overlaps.")] = 500,
) -> Result:
    """Cluster count and entropy over time, and the overlap between replicas. By default of the Cα atoms."""
    (select, atoms), thresholds = source.nodes(select), sorted(set(threshold or _THRESHOLDS))
    found = [[Clusters(len(atoms), radius, _MOST_CLUSTERS) for _ in source.replicas] for radius in thresholds]
    samples = [FrameSample(len(atoms), sample) for _ in source.replicas]
    for chunk in source.chunks(atoms):
        samples[chunk.replica].add(chunk.values, chunk.log_weights)
        for row in found:
            row[chunk.replica].add(chunk.values, chunk.log_weights)
    results = [
        {"threshold": radius, "replicas": _traces(source, row)} for radius, row in zip(thresholds, found, strict=True)
    ]
    columns: dict[str, Any] = {"RMSD (nm)": thresholds}
    panels = []
    for key, title in (("count", "clusters"), ("entropy", "entropy")):
        columns[title] = with_errors(
            *np.transpose([mean_and_sd(np.array([getattr(c, key) for c in row], float)) for row in found])
        )
        panels.append(_panel(source, results, key, f"Cluster {key} of each replica"))
    notes = ""
    if len(samples) > 1:
        growing = overlaps_over_time(samples, thresholds, _FRACTIONS)
        for title, name in (("O_conf", "conformational"), ("O_dens", "density")):
            history, pairs = np.array([getattr(o, name) for o in growing]).T, getattr(growing[-1], f"{name}_pairs")
            distinct = pairs[:, *np.triu_indices(len(samples), 1)]
            for result, values, matrix in zip(results, history, pairs, strict=True):
                result[f"{name}_overlap"] = {
                    "all": values[-1],
                    "pairs": matrix,
                    "fraction": _FRACTIONS,
                    "trace": values,
                }
            columns[title] = history[:, -1]
            if len(samples) > 2:
                columns[f"{title} of pairs"] = with_errors(*np.transpose([mean_and_sd(row) for row in distinct]))
            curves = {f"{radius:g} nm": (_FRACTIONS, y) for radius, y in zip(thresholds, history, strict=True)}
            panels.append(
                plots.lines(curves, "o", title=f"{title} of all replicas", xlabel="part of the run", ylim=(0, 1.03))
            )
        notes = (
            "± is the SD over replicas or pairs. An overlap is 1 when the replicas agree, and 0 when they never meet."
        )
        if (stride := max(one.stride for one in samples)) > 1:
            notes += f"\nOverlaps use one frame in {stride}, which lowers them; a larger --sample uses more."
    return Result(
        {"selection": select, "thresholds": results}, [f"Clusters of {select!r}:", table(columns), notes], panels
    )


def _traces(source: Source, replicas: list[Clusters]) -> list[dict[str, Any]]:
    if any(one.overflowed for one in replicas):
        advise(f"{replicas[0].threshold:g} nm gives over {_MOST_CLUSTERS} clusters; count and entropy are lower bounds")
    return [
        {
            "count": one.count,
            "entropy": one.entropy,
            "populations": one.populations[: one.count],
            "time": source.times(replica, one.trace.frames),
            "count_trace": one.trace.values[:, 0],
            "entropy_trace": one.trace.values[:, 1],
        }
        for replica, one in enumerate(replicas)
    ]


def _panel(source: Source, results: list[dict[str, Any]], key: str, title: str) -> Any:
    def draw(axes: Any) -> None:
        for color, result in enumerate(results):
            for replica, trace in enumerate(result["replicas"]):
                label = None if replica else f"{result['threshold']:g} nm"
                axes.plot(trace["time"], trace[f"{key}_trace"], color=f"C{color}", linewidth=1, label=label)
        plots.finish(axes, title=title, xlabel=source.time_label, ylim=(0, None))

    return draw
