"""What the monitors inside the run have logged: CVCF, separability, clusters and overlap."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from biasengine.analysis.cvcf import DIFFERENT_REGIONS, NEWTON_PER_METER
from biasengine.analysis.ide import alignment_warning
from biasengine.arrays import Floats
from biasengine.monitor.excerpts import PLOTTED_POINTS, Excerpt, evenly
from biasengine.monitor.findings import (
    Curve,
    Plot,
    Style,
    Topic,
    Verdict,
    counted,
    figure,
    replicas_named,
    span,
    with_unit,
)
from biasengine.monitor.tables import BY_REPLICA, METADATA_KEY, RAW, REWEIGHTED, STATES

_DIFFERENT_LEVELS = 0.15  # SD over mean
_LITTLE_OVERLAP, _FRAMES_FOR_NOTES = 0.5, 50
_NAMES = {"cvcf": "atoms “{}”", "distance": "distance “{}”", "variable": "{}"}
_SERIES = {RAW: "as sampled", REWEIGHTED: "reweighted", BY_REPLICA: "by replica"}


def topics(excerpt: Excerpt) -> Iterator[Topic]:
    metadata = excerpt.run.metadata
    about = metadata.get(METADATA_KEY, {"monitors": [], "faults": {}})
    logs = [_Log(excerpt, facts) for facts in about["monitors"] if _has_rows(excerpt, facts["table"])]
    variances = [_Variance(log) for log in logs if log.facts["kind"] in _NAMES]
    found = [_cvcf(variances)] if variances else []
    if others := {log.facts["kind"]: log for log in logs if log.facts["kind"] not in _NAMES and log.frames > 1}:
        found.append(_conformations(others))
    for topic in found:
        if "free_energy" in metadata:  # there the free energy decides, and its states need not mix conformations
            topic = replace(topic, verdicts=[Verdict("note", v.text) for v in topic.verdicts if v.level == "fails"])
        yield topic
    if faults := about["faults"]:
        verdicts = [
            Verdict("unclear", f"Since step {fault['step']:,} the run goes on without {subject}: {fault['cause']}.")
            for subject, fault in faults.items()
        ]
        yield Topic("error", "Monitors", {"faults": faults}, [], verdicts)


def _has_rows(excerpt: Excerpt, table: str) -> bool:
    return table in excerpt.run.tables and len(excerpt.run.table(table)) > 0


class _Log:
    """A monitor's table. If the monitor began anew on resuming, its older rows are left out."""

    def __init__(self, excerpt: Excerpt, facts: dict[str, Any]) -> None:
        self.excerpt, self.facts, self.table = excerpt, facts, excerpt.run.table(facts["table"])
        self.series = facts["series"]
        self.judged = self.series[-1]
        self.frames, self.time = int(self.last("frames")), float(self.last("time"))

    def last(self, column: str) -> Any:
        return self.table.read(column, slice(-1, None))[0]

    def now(self, column: str) -> Any:
        return self.last(f"{self.judged}/{column}")

    def history(self, column: str) -> tuple[Floats, Floats]:
        rows = evenly(len(self.table), PLOTTED_POINTS, max(len(self.table) - self.frames, 0))
        first = np.flatnonzero(np.diff(self.table.read("frames", rows), prepend=np.inf) <= 0)[-1]
        return self.table.read("time", rows)[first:], self.table.read(column, rows)[first:]

    def describe(self, series: str) -> str:
        name = "by state" if series == RAW and BY_REPLICA in self.series else _SERIES[series]
        return f", {name}" * (len(self.series) > 1)

    def plots(self, column: str, title: str, y_label: str, caption: str = "") -> Iterator[Plot]:
        """One for each series, with the replicas and their mean."""
        for series in self.series:
            time, values = self.history(f"{series}/{column}")
            noun = "state" if BY_REPLICA in self.series and series != BY_REPLICA else "replica"
            curves = [replace(c, name=f"{noun} {c.color}") for c in self.excerpt.by_replica(time, values)]
            if len(curves) > 1 and noun == "replica":
                curves.append(Curve("mean ± SD", curves[0].x, values.mean(axis=1), error=values.std(axis=1, ddof=1)))
            clock = self.excerpt.clock
            yield Plot(title + self.describe(series), clock.label, y_label, curves, caption, from_zero=True)


class _Variance:
    def __init__(self, log: _Log) -> None:
        self.log, self.unit = log, log.facts["unit"].replace("^2", "²")
        self.states = np.array(STATES)[log.now("state")]
        self.lasted, self.mean, self.sd = log.now("lasted"), log.now("mean"), log.now("sd")
        self.name = _NAMES[log.facts["kind"]].format(log.facts["name"])

    def numbers(self) -> dict[str, Any]:
        log, columns = self.log, ("cvcf", "mean", "sd", "pooled", "spring_constant")
        agree = (self.states == "plateau").all() and not self._disagreement()
        return {
            **{key: log.facts[key] for key in ("kind", "name", "unit")},
            "frames": log.frames,
            "states": self.states,
            "flat_for": self.lasted.min() if agree else 0.0,
            **{series: {column: log.last(f"{series}/{column}") for column in columns} for series in log.series},
        }

    def plots(self) -> Iterator[Plot]:
        caption = "A rise is a new basin, a plateau local equilibrium. Replicas should end at one level."
        return self.log.plots("cvcf", f"CVCF of {self.name}", with_unit("CVCF", self.unit), caption)

    def line(self) -> str:
        parts = []
        for series in self.log.series:
            mean, sd = (self.log.last(f"{series}/{column}") for column in ("mean", "sd"))
            spread = f" ± {figure(sd, 2)}" * bool(np.isfinite(sd))
            parts.append(f"{figure(mean)}{spread} {self.unit}".rstrip() + self.log.describe(series).removeprefix(","))
        if (self.states == "plateau").all() and np.isfinite(spring := np.mean(self.log.now("spring_constant"))):
            newtons = f" = {figure(spring * NEWTON_PER_METER)} N/m" * (self.unit == "nm²")
            parts.append(f"spring constant {figure(spring)} kJ/mol/{self.unit}".rstrip("/") + newtons)
        return f"{self.name}: {'; '.join(parts)}"

    def _amount(self, value: float) -> str:
        return f"{figure(value)} {self.unit}".rstrip()

    def _disagreement(self) -> str:
        if (pooled := self.log.now("pooled")) > DIFFERENT_REGIONS * self.mean:
            return (
                f"the replicas are in different regions: each has a CVCF of about {self._amount(self.mean)}, "
                f"but together they have {self._amount(pooled)}"
            )
        if self.sd > _DIFFERENT_LEVELS * self.mean:
            values = self.log.now("cvcf")
            return (
                f"the replicas disagree: the CVCF is {self._amount(values.min())} in replica {values.argmin()} "
                f"and {self._amount(values.max())} in replica {values.argmax()}"
            )
        return ""

    def verdict(self) -> Verdict:
        if (self.states == "too short").any():
            return Verdict("unclear", f"Too short to judge: {counted(self.log.frames, 'frame')} so far.")
        flat, disagreement = self.states == "plateau", self._disagreement()
        if not flat.all():
            parts = list(self._changes())
            if flat.any():
                others = "the others have" if flat.sum() > 1 else f"replica {flat.argmax()} has"
                parts.append(f"{others} been flat for {span(self.lasted[flat].min())}")
            return Verdict("fails", _sentence([*parts, disagreement]))
        steady = f"flat for {span(self.lasted.min())}"
        if disagreement:
            return Verdict("fails", f"Every trace has been {steady}, but {disagreement}.")
        if len(flat) == 1:
            alone = "That is local equilibrium; only a second replica, from another start, could show more."
            return Verdict("note", f"The trace has been {steady}, at {self._amount(self.mean)}. {alone}")
        return Verdict("passes", f"All replicas have been {steady}, and agree within {self.sd / self.mean:.1%}.")

    def _changes(self) -> Iterator[str]:
        rising, had_plateau = self.states == "rise", self.log.now("plateaus") > 0
        if len(finders := np.flatnonzero(rising & had_plateau)):
            began = self.log.time - self.lasted[finders]
            latest = ", the latest" * (len(finders) > 1)
            yield f"{replicas_named(finders)} found a new basin{latest} at {span(began.max())}"
        for chosen, one, several in (
            (rising & ~had_plateau, "is still finding new conformations", "are still finding new conformations"),
            (
                self.states == "trapping",
                "lingers in a part of what it has seen",
                "linger in parts of what they have seen",
            ),
            (self.states == "unsettled", "is still unsettled", "are still unsettled"),
        ):
            if chosen.any():
                who = "all replicas" if chosen.all() and len(chosen) > 1 else replicas_named(np.flatnonzero(chosen))
                yield f"{who} {one if chosen.sum() == 1 else several}"


def _cvcf(variances: list[_Variance]) -> Topic:
    subjects: dict[Verdict, list[str]] = {}
    for one in variances:
        subjects.setdefault(one.verdict(), []).append(one.name)
    verdicts = [Verdict(verdict.level, f"{', '.join(names)}: {verdict.text}") for verdict, names in subjects.items()]
    lines = [one.line() for one in variances if one.log.frames > 1]
    numbers = {"traces": [one.numbers() for one in variances]}
    return Topic("cvcf", "CVCF", numbers, lines, verdicts, lambda: (plot for one in variances for plot in one.plots()))


def _sentence(parts: Sequence[str]) -> str:
    text = "; ".join(filter(None, parts))
    return f"{text[0].upper()}{text[1:]}."


def _conformations(logs: dict[str, _Log]) -> Topic:
    facts = next(iter(logs.values())).facts
    numbers: dict[str, Any] = {"name": facts["name"], "rmsd": facts["rmsd"]}
    lines, notes = [], []
    if log := logs.get("clusters"):
        numbers |= {"clusters": log.now("count"), "entropy": log.now("entropy")}
        lines.append(
            f"clusters of {facts['rmsd']:g} nm RMSD in a replica: {'over ' if log.now('overflowed').any() else ''}"
            f"{figure(numbers['clusters'].mean())}, with entropy {numbers['entropy'].mean():.2f}"
        )
    if log := logs.get("overlap"):
        numbers |= {f"{name}_overlap": log.now(name) for name in ("conformational", "density")}
        shared = numbers["conformational_overlap"]
        lines.append(f"overlap between replicas: O_conf {shared:.2f}, O_dens {numbers['density_overlap']:.2f}")
        if shared < _LITTLE_OVERLAP and log.frames >= _FRAMES_FOR_NOTES:
            notes.append(
                f"Only {shared:.0%} of the sampled frames have a neighbour within {facts['rmsd']:g} nm in every "
                "replica. Either the replicas have not met, or cluster_rmsd is too small for so flexible a molecule."
            )
    if log := logs.get("separability"):
        numbers["separability"] = log.now("separability")
        lines.append(f"IDE separability: at least {figure(numbers['separability'].min())}")
        if (warning := alignment_warning(numbers["separability"].min())) and log.frames >= _FRAMES_FOR_NOTES:
            notes.append(_sentence([warning.rstrip(".")]))
    verdicts = [Verdict("note", note) for note in notes]
    return Topic(
        "conformations", f"Conformations of atoms “{facts['name']}”", numbers, lines, verdicts, lambda: _plots(logs)
    )


def _plots(logs: dict[str, _Log]) -> Iterator[Plot]:
    if log := logs.get("clusters"):
        yield next(log.plots("count", "Clusters", "clusters", "The count stops growing when nothing new is found."))
        yield from log.plots("entropy", "Cluster entropy", "−Σ p ln p", "Flat once the populations are steady.")
    if log := logs.get("overlap"):
        curves, clock = [], log.excerpt.clock
        for color, (column, name) in enumerate((("conformational", "O_conf"), ("density", "O_dens"))):
            for series in log.series:
                time, values = log.history(f"{series}/{column}")
                style: Style = "main" if series == log.judged else "dashed"
                curves.append(Curve(name + " raw" * (style == "dashed"), time / clock.size, values, style, color))
        caption = "1 when the replicas have seen the same conformations (O_conf), equally often (O_dens)."
        yield Plot("Overlap between replicas", clock.label, "overlap", curves, caption, from_zero=True)
    if log := logs.get("separability"):
        caption = "Below about 20, internal motion cannot be told from tumbling."
        for plot in log.plots("separability", "IDE separability", "separability index", caption):
            yield replace(plot, curves=[c for c in plot.curves if c.style == "replica"], log_y=True, from_zero=False)
