"""Metadynamics and OPES: the hills, and the free energy along each variable from the reweighted records."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from biasengine.actions.hills.log import TABLE_PREFIX
from biasengine.analysis.blocks import levels_off
from biasengine.analysis.free_energy import Axis, Histogram
from biasengine.analysis.weights import effective_sample_size
from biasengine.arrays import Floats, Ints
from biasengine.constants import BOLTZMANN
from biasengine.monitor.excerpts import PLOTTED_POINTS, Excerpt, evenly
from biasengine.monitor.findings import Curve, Plot, Topic, Verdict, counted, figure, replicas_named, with_unit

_FRAMES_READ = 100_000
_TRANSIENT = 0.2  # the first part of a run, in which the bias changes too fast for its weights to hold
_FEWEST_RECORDS, _FEWEST_DEPOSITS, _FEWEST_CROSSINGS, _FEWEST_EFFECTIVE = 200, 100, 10, 100
_LOW_LYING, _TOLERANCE = 3.0, 0.5  # kT


def topics(excerpt: Excerpt) -> Iterator[Topic]:
    for bias in _biases(excerpt) if excerpt.records else ():
        yield Metadynamics(excerpt, bias).topic()


@dataclass
class _Bias:
    label: str
    facts: dict[str, Any]
    tables: list[str] = field(default_factory=list)
    replicas: list[int] = field(default_factory=list)


def _biases(excerpt: Excerpt) -> list[_Bias]:
    """Replicas that bias the same variables under one label are taken together."""
    run, found = excerpt.run, dict[tuple[str, ...], _Bias]()
    described = {a["table"]: a for a in run.metadata["actions"] if a.get("table", "").startswith(TABLE_PREFIX)}
    described |= {
        name: json.loads(run.table(name).attributes["bias"]) for name in run.tables if name.startswith(TABLE_PREFIX)
    }
    for table, facts in described.items():
        label, replicas = table.removeprefix(TABLE_PREFIX), list(range(run.replicas))
        if run.replicas > 1 and not facts["shared"]:
            label, _, own = label.rpartition(".")
            replicas = [int(own)]
        bias = found.setdefault((label, *facts["arguments"]), _Bias(label, facts))
        bias.tables += [table] * (table in run.tables)
        bias.replicas = sorted(bias.replicas + replicas)
    states = run.metadata.get("exchange", {}).get("states")
    for bias in found.values() if states else ():  # other temperatures and Hamiltonians are other ensembles
        bias.replicas = [replica for replica in bias.replicas if states[replica] == states[bias.replicas[0]]]
    return list(found.values())


def crossings(values: Floats, period: tuple[float, float] | None) -> Ints:
    """For each column, the passages between the lowest and the highest quarter of the range of all columns.

    For a periodic variable they are the quarter of the circle around the mean, and the opposite quarter.
    """
    if period:
        phases = np.exp(2j * np.pi * values / (period[1] - period[0]))
        places = np.abs(np.angle(phases / (phases.mean() or 1.0))) / np.pi
    else:
        places = (values - values.min()) / (np.ptp(values) or 1.0)
    sides = (places > 0.75).astype(int) - (places < 0.25)
    return np.array([np.count_nonzero(np.diff(column[column != 0])) for column in sides.T])


class Profile:
    """The free energy along one variable, in kJ/mol. `values` and `log_weights` are records × replicas."""

    def __init__(
        self, values: Floats, log_weights: Floats, period: tuple[float, float] | None, temperature: float
    ) -> None:
        low, high = period or (values.min(), values.max() + 1e-9 * (1 + abs(values.max())))
        self.axis = Axis(low, high, int(np.clip(np.sqrt(values.size) / 3, 16, 50)), high - low if period else None)
        self.histogram, self.temperature = Histogram([self.axis], capacity=64), temperature
        self.histogram.add(values.ravel(), log_weights.ravel())
        self.whole = self.histogram.free_energy(temperature)
        self.halves = [self.histogram.free_energy(temperature, *part) for part in ((0, 0.5), (0.5, 1))]
        self.block_lengths, self.block_errors = self.histogram.block_analysis(temperature)

    @property
    def drift(self) -> float:
        """The RMS difference between the halves, where either is low. Infinite if one never came there."""
        early, late = self.halves
        low = np.minimum(early, late) < _LOW_LYING * BOLTZMANN * self.temperature
        difference = late[low] - early[low]
        return float(difference.std()) if low.any() and np.isfinite(difference).all() else np.inf

    @property
    def error(self) -> float:
        return float(self.block_errors[-3:].max()) if len(self.block_errors) else np.nan


class Metadynamics:
    def __init__(self, excerpt: Excerpt, bias: _Bias) -> None:
        self.excerpt, self.bias, self.names = excerpt, bias, bias.facts["arguments"]
        run = excerpt.run
        self.rows = evenly(excerpt.records, max(_FRAMES_READ // run.replicas, 1000))
        self.values = excerpt.values(self.names, self.rows)[:, bias.replicas]
        self.kept = slice(int(_TRANSIENT * len(self.values)), None)
        self.log_weights = excerpt.record("log_weight", self.rows)[self.kept, bias.replicas]
        if not bias.facts["shared"]:  # each bias has a zero of its own
            self.log_weights -= np.logaddexp.reduce(self.log_weights, axis=0)
        self.energy_unit = run.metadata["energy_unit"]  # of the input, in kJ/mol
        self.tables = [run.table(name) for name in bias.tables if len(run.table(name))]
        self.hills = sum(map(len, self.tables))
        self.crossings = {name: crossings(self.values[..., k], run.period(name)) for k, name in enumerate(self.names)}
        kt = bias.facts["kt"]
        self.temperature = kt * self.energy_unit / BOLTZMANN if kt else run.metadata["temperature"]
        self.weighted = bool(self.temperature and np.isfinite(self.log_weights).all())
        self.effective = effective_sample_size(self.log_weights) if self.weighted else np.nan

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        if not self.weighted or len(self.log_weights) < 16:
            return {}
        return {
            name: Profile(
                self.values[self.kept, :, k], self.log_weights, self.excerpt.run.period(name), self.temperature
            )
            for k, name in enumerate(self.names)
        }

    @cached_property
    def heights(self) -> list[tuple[Floats, Floats]]:
        """For each table, times and the heights of some of its deposits: deposits × hills."""
        parts = [(table, evenly(len(table), 2000 // len(self.tables) + 20)) for table in self.tables]
        return [
            (table.read("time", rows), self.energy_unit * np.column_stack([table.read("height", rows)]))
            for table, rows in parts
        ]

    @cached_property
    def too_short(self) -> bool:
        return self.excerpt.records < _FEWEST_RECORDS or self.hills < _FEWEST_DEPOSITS * len(self.bias.replicas)

    def topic(self) -> Topic:
        verdicts = list(self.verdicts())
        tenths = [np.array_split(np.nansum(heights, axis=1), min(10, len(heights))) for _, heights in self.heights]
        first, last = np.mean([(t[0].mean(), t[-1].mean()) for t in tenths], axis=0) if tenths else (np.nan, np.nan)
        bias = self.excerpt.run.read(f"{self.bias.label}.bias", self.rows)[:, self.bias.replicas]
        numbers = {
            "label": self.bias.label,
            "hills": self.hills,
            "first_height": first,
            "last_height": last,
            "growth": self.energy_unit * (bias.max() - bias[0].min()),
            "effective_sample_size": self.effective,
            "recrossings": self.crossings,
            "drift": {name: profile.drift for name, profile in self.profiles.items()},
            "block_error": {name: profile.error for name, profile in self.profiles.items()},
            "well_sampled": not self.too_short and not self._sampling_faults(),
        }
        title = f"{self.bias.facts['kind']} {self.bias.label} on {', '.join(self.names)}"
        return Topic("metadynamics", title, numbers, list(self._lines(numbers)), verdicts, self.plots)

    def _lines(self, numbers: dict[str, Any]) -> Iterator[str]:
        each = " on each variable" if self.bias.facts["kind"] == "PBMETAD" else ""
        if not self.hills:
            yield "no hills yet"
            return
        grown = f"the bias has grown by up to {figure(numbers['growth'])} kJ/mol"
        if "opes" in self.bias.facts:
            yield f"{counted(self.hills, 'kernel')}; {grown}"
        else:
            heights = f"from {figure(numbers['first_height'], 2)} to {figure(numbers['last_height'], 2)} kJ/mol"
            yield f"{counted(self.hills, 'hill')}{each}; {grown}; a deposit's height went {heights}"
        yield "recrossings: " + ", ".join(f"{name} {counts.sum():,}" for name, counts in self.crossings.items())
        if self.weighted:
            thinned = f" (one record in {self.rows.step:,})" * (self.rows.step > 1)
            yield f"effective sample size {figure(self.effective)} of {self.log_weights.size:,} frames{thinned}"

    def _sampling_faults(self) -> list[str]:
        faults = []
        for name, counts in self.crossings.items():
            if counts.sum() < _FEWEST_CROSSINGS:
                faults.append(
                    f"{name} has made {counted(counts.sum(), 'recrossing')} of the {_FEWEST_CROSSINGS} needed"
                )
            elif not counts.all():
                stuck = np.array(self.bias.replicas)[counts == 0]
                faults.append(f"{name} has never crossed its range in {replicas_named(stuck)}")
        if self.effective < _FEWEST_EFFECTIVE:
            faults.append(f"the weights leave only {figure(self.effective, 2)} effective frames")
        return faults

    def verdicts(self) -> Iterator[Verdict]:
        if self.too_short:
            so_far = f"{counted(self.hills / len(self.bias.replicas), 'deposit')} of each replica"
            yield Verdict(
                "unclear",
                f"Too short to judge: {so_far} and {counted(self.excerpt.records, 'record')}, where at least "
                f"{_FEWEST_DEPOSITS} and {_FEWEST_RECORDS} are needed.",
            )
        elif faults := self._sampling_faults():
            yield Verdict("fails", f"Too little sampling: {'; '.join(faults)}.")
        elif not self.profiles:
            yield Verdict("unclear", "The frames cannot be reweighted, since the temperature is not known.")
        else:
            yield from (self._judge(name, profile) for name, profile in self.profiles.items())

    def _judge(self, name: str, profile: Profile) -> Verdict:
        tolerance, subject = _TOLERANCE * BOLTZMANN * self.temperature, f"The free energy along {name}"
        if np.isinf(profile.drift):
            return Verdict("fails", f"{subject} still changes: one half of the run missed a basin of the other.")
        evidence = (
            f"the halves of the run differ by {figure(profile.drift, 2)} kJ/mol, the block error is "
            f"{figure(profile.error, 2)} kJ/mol, and there were {counted(self.crossings[name].sum(), 'recrossing')}"
        )
        if not (profile.drift < tolerance and profile.error < tolerance):
            return Verdict("fails", f"{subject} still changes by more than kT/2: {evidence}.")
        growing = "" if levels_off(profile.block_errors) else " The error still grows with the length of the blocks."
        return Verdict("passes", f"{subject} is steady: {evidence}.{growing}")

    def plots(self) -> Iterator[Plot]:
        excerpt, clock = self.excerpt, self.excerpt.clock
        if self.hills and "opes" not in self.bias.facts:
            yield Plot(
                "Hill heights",
                clock.label,
                "height (kJ/mol)",
                self._height_curves(),
                "They fall as a well-tempered bias fills up, also in a trapped run.",
                from_zero=True,
            )
        time = excerpt.record("time", self.rows)
        for k, name in enumerate(self.names):
            label = with_unit(name, excerpt.run.unit(name))
            curves = excerpt.by_replica(time, self.values[..., k], self.bias.replicas, dots=excerpt.run.period(name))
            yield Plot(
                f"{name} over time",
                clock.label,
                label,
                curves,
                f"{counted(self.crossings[name].sum(), 'recrossing')} of {name}.",
            )
            if profile := self.profiles.get(name):
                x, error = profile.axis.centers, profile.histogram.free_energy_error(self.temperature)
                curves = [
                    Curve("earlier half", x, profile.halves[0], "dashed", 0),
                    Curve("later half", x, profile.halves[1], "dashed", 1),
                    Curve("all ± error", x, profile.whole, error=error),
                ]
                caption = "Reweighted, without the first fifth of the run." + " Far too few frames." * self.too_short
                yield Plot(f"Free energy along {name}", label, "free energy (kJ/mol)", curves, caption)
        if self.profiles:
            frame = (time[-1] - time[0]) / (len(time) - 1) / len(self.bias.replicas) / clock.size
            curves = [
                Curve(name, frame * profile.block_lengths, profile.block_errors, color=k)
                for k, (name, profile) in enumerate(self.profiles.items())
            ]
            caption = "The error can be trusted once it levels off."
            yield Plot(
                "Block errors", f"block length ({clock.unit})", "error (kJ/mol)", curves, caption, from_zero=True
            )

    def _height_curves(self) -> list[Curve]:
        """Means over short stretches, since single hills scatter widely."""
        time, heights = (np.concatenate(part) for part in zip(*self.heights, strict=True))
        stretches = np.array_split(np.argsort(time), min(len(np.unique(time)), PLOTTED_POINTS // 4))
        x = np.array([time[rows].mean() for rows in stretches]) / self.excerpt.clock.size
        means = np.array([heights[rows].mean(axis=0) for rows in stretches])
        names = self.names if means.shape[1] == len(self.names) else ["height"]
        return [Curve(name, x, y, color=k) for k, (name, y) in enumerate(zip(names, means.T, strict=True))]
