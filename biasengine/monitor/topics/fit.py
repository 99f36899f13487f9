"""Agreement with measured data, and the parameters of metainference."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from biasengine.analysis.fit import Fit, fit_statistics
from biasengine.analysis.weights import normalized
from biasengine.arrays import Floats
from biasengine.monitor.excerpts import PLOTTED_POINTS, Excerpt, evenly
from biasengine.monitor.findings import Curve, Plot, Topic, Verdict, counted, figure, with_unit

_ROWS_READ = 20_000  # over all the points of a data set
_FEWEST_RECORDS = 20
_ARBITRARY_SCALE = ("SAXS", "SANS", "RDC")
_RARELY_ACCEPTED = 0.05
_POOR_CHI2 = 4.0  # twice the error, on average
_POOR_CORRELATION = 0.8
_MOVES = {"acceptSigma": "σ", "acceptScale": "scale", "acceptFT": "f̃"}


def topics(excerpt: Excerpt) -> Iterator[Topic]:
    for comparison in comparisons(excerpt):
        yield comparison.topic()


def comparisons(excerpt: Excerpt) -> Iterator[Comparison]:
    """One for each metainference score, and for each other observable that has measured data."""
    actions = excerpt.run.metadata["actions"] if excerpt.records else []
    observables = {tuple(a["observable"]["predicted"]): a for a in actions if "observable" in a}
    scored = {a["label"]: tuple(a["metainference"]["predicted"]) for a in actions if "metainference" in a}
    for action in actions:
        if action["label"] in scored:
            yield Inference(excerpt, action, observables.get(scored[action["label"]], action))
    for names, action in observables.items():
        if names not in scored.values() and action["observable"]["measured"]:
            yield Comparison(excerpt, action, action)


class Comparison:
    """Predictions against measurements. Frames count with the weights that undo a metadynamics bias."""

    kind = "observable"

    def __init__(self, excerpt: Excerpt, action: dict[str, Any], source: dict[str, Any]) -> None:
        """`source` is the action that makes the predictions, if that is known."""
        self.excerpt, self.label, self.word = excerpt, action["label"], source["action"]
        self.facts = source.get("observable", {}) | action[self.kind]
        self.measured = np.array(self.facts["measured"])
        self.x = np.array(self.facts.get("x", np.arange(len(self.measured))))
        self.unit = excerpt.run.unit(self.facts["predicted"][0])
        self.rows = evenly(excerpt.records, int(np.clip(_ROWS_READ // len(self.measured), 20, PLOTTED_POINTS)))
        self.time = excerpt.record("time", self.rows)
        # Under exchange the states are different ensembles, and only the first is the physical one.
        self.members = slice(1 if "exchange" in excerpt.run.metadata else None)
        self.predicted = self._values(self.facts["predicted"], self.rows)

    def _values(self, names: list[str], rows: slice) -> Floats:
        return self.excerpt.values(names, rows)[:, self.members]

    def log_weights(self, rows: slice) -> Floats:
        return np.nan_to_num(self.excerpt.record("log_weight", rows)[:, self.members])

    def scaled(self, predicted: Floats, rows: slice) -> Floats:
        return self.scale * predicted

    @cached_property
    def scale(self) -> float:
        if self.word not in _ARBITRARY_SCALE:
            return 1.0
        return fit_statistics(self._average(self.predicted, self.rows), self.measured, self.errors).scale

    @cached_property
    def errors(self) -> Floats | None:
        errors = np.array(self.facts.get("errors") or [0.0], dtype=float)
        return errors if np.all(errors > 0) else None

    def _average(self, values: Floats, rows: slice) -> Floats:
        return normalized(self.log_weights(rows).ravel()) @ values.reshape(-1, values.shape[-1])

    @cached_property
    def curves(self) -> Floats:
        """On the scale of the measurements: records × replicas × points."""
        return self.scaled(self.predicted, self.rows)

    @cached_property
    def overall(self) -> Floats:
        return self._average(self.curves, self.rows)

    @cached_property
    def at_start(self) -> Floats:
        """With the scale of the whole run, so that a first guess of the scale does not pass for a poor start."""
        first = slice(1)
        return self._average(Comparison.scaled(self, self._values(self.facts["predicted"], first), first), first)

    def fit(self, curve: Floats) -> Fit:
        return fit_statistics(curve, self.measured, self.errors, scale=1.0)

    def deviation(self, curve: Floats) -> float:
        return float(np.sqrt(self.fit(curve).squared_deviation / len(curve)))

    @property
    def chi2_name(self) -> str:
        return "mean square deviation" if self.errors is None else "χ²"

    def topic(self) -> Topic:
        title = f"{'Metainference' if self.kind == 'metainference' else self.word} {self.label}"
        return Topic(self.kind, title, self.numbers(), self.lines(), list(self.verdicts()), self.plots)

    def numbers(self) -> dict[str, Any]:
        found = asdict(self.fit(self.overall)) | {"scale": self.scale, "rms_deviation": self.deviation(self.overall)}
        return {"label": self.label, **found} | ({"chi2": None} if self.errors is None else {})

    def lines(self) -> list[str]:
        now, start, points = self.fit(self.overall), self.fit(self.at_start), len(self.measured)
        rms, first_rms = self.deviation(self.overall), self.deviation(self.at_start)
        shape = (
            f"correlation {figure(now.correlation, 5)} over the run ({figure(start.correlation, 5)} at the start), "
            f"slope {figure(now.slope)}, intercept {figure(now.intercept, 2)}, "
        )
        return [
            f"{counted(points, 'point')}: {shape if points > 2 else ''}scale {figure(self.scale)}",
            f"RMS deviation {figure(rms, 2)} ({figure(first_rms, 2)} at the start)"
            + ("" if self.errors is None else f"; {self.chi2_name} {figure(now.chi2)} ({figure(start.chi2)})"),
        ]

    def verdicts(self) -> Iterator[Verdict]:
        fit, subject = self.fit(self.overall), "The ensemble does not fit the data"
        if self.errors is not None and fit.chi2 > _POOR_CHI2:
            yield Verdict("note", f"{subject}: {self.chi2_name} is {figure(fit.chi2)}.")
        elif len(self.measured) > 4 and fit.correlation < _POOR_CORRELATION:
            yield Verdict("note", f"{subject}: the correlation is only {figure(fit.correlation, 2)}.")

    def curve_plots(self) -> list[Plot]:
        """The curves, and their residuals."""
        x_label, scattering = self.facts.get("x_label", "data point"), self.word in ("SAXS", "SANS")
        y_label = "I(q) (arbitrary units)" if scattering else with_unit("value", self.unit)
        each = np.einsum("rt,trp->rp", normalized(self.log_weights(self.rows).T), self.curves)
        replicas = [Curve(f"replica {r}", self.x, y, "replica", r) for r, y in enumerate(each)] * (len(each) > 1)
        ensembles = [
            Curve("ensemble at the start", self.x, self.at_start, "dashed"),
            Curve("ensemble over the run", self.x, self.overall),
        ]
        data = Curve("measured", self.x, self.measured, "points", error=self.facts.get("errors"))
        log_y = scattering and bool(np.all(self.measured > 0))  # and then the residuals are relative
        divisor = self.measured / 100 if log_y else 1.0
        residuals = [
            Curve(c.name, c.x, (np.asarray(c.y) - self.measured) / divisor, c.style, c.color)
            for c in (*replicas, *ensembles)
        ]
        residual_label = with_unit("calculated − measured", "%" if log_y else self.unit)
        return [
            Plot("Fit to the data", x_label, y_label, [*replicas, *ensembles, data], log_y=log_y, wide=True),
            Plot("Residuals", x_label, residual_label, residuals, guide=0.0, wide=True),
        ]

    def plots(self) -> Iterator[Plot]:
        yield from self.curve_plots()
        ensemble = np.einsum("tr,trp->tp", normalized(self.log_weights(self.rows)), self.curves)
        fits = [self.fit(curve) for curve in ensemble]

        def against_time(title: str, names: list[str], **settings: Any) -> Plot:
            return self.against_time(title, {name: [getattr(f, name) for f in fits] for name in names}, **settings)

        if len(self.measured) > 2:
            yield against_time("Correlation", ["correlation"])
            yield against_time("Slope and intercept", ["slope", "intercept"], caption="Ideally 1 and 0.")
        yield self.against_time(
            self.chi2_name,
            {self.chi2_name: [f.chi2 for f in fits]},
            from_zero=True,
            caption="Of each record's ensemble.",
        )

    def against_time(self, title: str, series: dict[str, Any], **settings: Any) -> Plot:
        clock = self.excerpt.clock
        curves = [Curve(name, self.time / clock.size, y, color=k) for k, (name, y) in enumerate(series.items())]
        return Plot(title, clock.label, settings.pop("y_label", ", ".join(series)), curves, **settings)


class Inference(Comparison):
    """Here the ensemble is the one that is restrained: each record counts the same, with its replicas' weights."""

    kind = "metainference"

    def component(self, kind: str, otherwise: float = np.nan, rows: slice | None = None) -> Floats:
        """Records × replicas."""
        rows, name = rows or self.rows, self.facts[kind]
        if name:
            return self._values([name], rows)[..., 0]
        return np.full((len(range(self.excerpt.records)[rows]), self.predicted.shape[1]), otherwise)

    def log_weights(self, rows: slice) -> Floats:
        weights = self.component("weight", 1.0, rows)
        return np.log(weights / weights.sum(axis=1, keepdims=True))

    def scaled(self, predicted: Floats, rows: slice) -> Floats:
        return self.component("scale", 1.0, rows)[..., None] * predicted + self.component("offset", 0.0)[..., None]

    @cached_property
    def at_start(self) -> Floats:
        return super().at_start + self.component("offset", 0.0).mean()

    @cached_property
    def scale(self) -> float:
        return float(self.component("scale", 1.0).mean())

    @cached_property
    def uncertainties(self) -> tuple[Floats, Floats]:
        """σ, and the standard error of the mean on the same scale: records × σs, averaged over the replicas."""
        sigma, of_mean = (self._values(self.facts[kind], self.rows).mean(axis=1) for kind in ("sigma", "sigmaMean"))
        return sigma, of_mean * abs(self.scale)

    @cached_property
    def late(self) -> tuple[Floats, Floats]:
        """The same, over the second half of the run."""
        sigma, of_mean = (series[len(series) // 2 :].mean(axis=0) for series in self.uncertainties)
        return sigma, of_mean

    @cached_property
    def errors(self) -> Floats | None:
        """The measured errors, or else the inferred ones."""
        if self.facts.get("errors"):
            return super().errors
        inferred = np.hypot(*self.late)
        return inferred if np.all(inferred > 0) else None

    @property
    def chi2_name(self) -> str:
        return super().chi2_name if self.facts.get("errors") or self.errors is None else "χ² with the inferred errors"

    @cached_property
    def acceptance(self) -> dict[str, Floats]:
        return {name: self.component(kind).mean(axis=1) for kind, name in _MOVES.items() if self.facts[kind]}

    def numbers(self) -> dict[str, Any]:
        return super().numbers() | {
            "errors": "measured" if self.facts.get("errors") else "inferred",
            "sigma": self.late[0],
            "sigma_mean": self.late[1],
            "effective_replicas": self.component("neff").mean(),
            "acceptance": {name: series[-1] for name, series in self.acceptance.items()},
        }

    def lines(self) -> list[str]:
        sigma, of_mean = (figure(np.median(values), 2) for values in self.late)
        accepted = ", ".join(f"{name} {series[-1]:.0%}" for name, series in self.acceptance.items())
        return [
            *super().lines(),
            f"σ {sigma} beside a standard error of the mean of {of_mean} (medians); moves accepted: {accepted}",
            f"effective replicas: {figure(self.component('neff').mean())} of {self.predicted.shape[1]}",
        ]

    def verdicts(self) -> Iterator[Verdict]:
        if self.excerpt.records < _FEWEST_RECORDS:
            return
        yield from super().verdicts()
        count, effective = self.predicted.shape[1], self.component("neff").mean()
        sigma, of_mean = map(np.median, self.late)
        if self.facts["ensemble"] and of_mean > sigma > 0:
            yield Verdict(
                "note",
                f"More replicas would allow a tighter restraint: the standard error of the mean ({figure(of_mean, 2)}) "
                f"exceeds σ ({figure(sigma, 2)}), and falls with the square root of their number.",
            )
        if self.facts["ensemble"] and effective < count / 2:
            yield Verdict("note", f"The weights leave only {figure(effective, 2)} effective replicas of {count}.")
        for name, series in self.acceptance.items():
            if series[-1] < _RARELY_ACCEPTED:
                yield Verdict("note", f"Only {series[-1]:.1%} of the moves of {name} are accepted: shorten their step.")

    def plots(self) -> Iterator[Plot]:
        yield from super().plots()
        sigma, of_mean = (np.median(series, axis=1) for series in self.uncertainties)
        yield self.against_time(
            "σ and the standard error of the mean",
            {"σ": sigma, "standard error of the mean": of_mean},
            y_label="in the unit of the data",
            from_zero=True,
            caption="Medians over the points. More replicas help where the standard error is the larger.",
        )
        for kind in ("scale", "offset"):
            if self.facts[kind]:
                yield self.against_time(kind.capitalize(), {kind: self.component(kind).mean(axis=1)})
        yield self.against_time("Monte Carlo acceptance", self.acceptance, y_label="share so far", from_zero=True)
        if self.facts["reweight"]:
            series = {"effective replicas": self.component("neff").mean(axis=1)}
            yield self.against_time("Effective number of replicas", series, from_zero=True)
