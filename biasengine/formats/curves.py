"""Measured scattering curves: sasCIF, or columns of q, I and optionally its error, among titles and footers."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import groupby
from os import PathLike

import numpy as np

from biasengine.arrays import Floats
from biasengine.errors import InputError, located, warn
from biasengine.formats.text import read_text

PER_NM = {"1/A": 10.0, "1/nm": 1.0}  # one unit of q, in 1/nm

_FEWEST_POINTS = 2
_SIZE_MISMATCH = 2.5  # a radius of gyration this many times off the structure's no longer points to a unit
# The decimal mark and the column separator of each way to write a table.
_DIALECTS = [(".", r"\s*;\s*|\s+"), (",", r"\s*;\s*|\s+"), (".", r"\s*,\s*")]
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[ED][+-]?\d+)?|NAN|INF)", re.IGNORECASE | re.ASCII)
_SPACED_THOUSANDS = re.compile(r"[\t;]-?\d{1,3} \d{3}")  # one number, or two columns?
_INVERSE = r"(?<![\w/\\.-])(?:1 ?/ ?(?:{0})|(?:{0})(?:\^|\*\*)[({{]?-1|(?:{1}) ?-1)(?![\w/\\])|[(\[/](?:{0})-1(?!\w)"
_UNIT_PATTERNS = {
    "1/A": re.compile(_INVERSE.format("a|å|ang|[aå]ngstr[oö]e?ms?", "å|ang|[aå]ngstr[oö]e?ms?"), re.IGNORECASE),
    "1/nm": re.compile(_INVERSE.format("nm|nanomet(?:er|re)s?", "nm"), re.IGNORECASE),
}


@dataclass(frozen=True)
class Curve:
    q: Floats  # ascending, in `unit`
    intensities: Floats
    errors: Floats | None
    unit: str = ""  # "1/A" or "1/nm"; empty while it is not known
    unit_reason: str = ""
    source: str = ""

    def __len__(self) -> int:
        return len(self.q)

    def q_in(self, unit: str) -> Floats:
        return self.q * (PER_NM[self.unit] / PER_NM[unit])

    def guinier(self) -> tuple[float, float] | None:
        """I(0) and the radius of gyration (in the inverse of `unit`), from the points with q Rg < 1.3."""
        if len(self) < 5:
            return None
        windows = np.lib.stride_tricks.sliding_window_view(self.intensities, 5)
        smooth = np.median(windows, axis=1)
        # At q Rg = 1.3 the intensity has fallen to 57% of I(0).
        fallen = np.flatnonzero(smooth < 0.57 * np.maximum.accumulate(smooth))
        end, fit = int(fallen[0]) + 2 if len(fallen) else len(self), None
        for _ in range(5):
            if (fit := self._guinier_fit(end)) is None:
                return None
            end = int(np.searchsorted(self.q, 1.3 / fit[1]))
        return fit

    def _guinier_fit(self, end: int) -> tuple[float, float] | None:
        used = np.flatnonzero(self.intensities[:end] > 0)
        if len(used) < 4:
            return None
        with np.errstate(all="ignore"):
            x, y = self.q[used] ** 2, np.log(self.intensities[used])
            weights = np.ones(len(used)) if self.errors is None else (self.intensities[used] / self.errors[used]) ** 2
            x_mean, y_mean = weights @ x / weights.sum(), weights @ y / weights.sum()
            slope = (weights * (x - x_mean)) @ (y - y_mean) / (weights @ (x - x_mean) ** 2)
            forward = np.exp(y_mean - slope * x_mean)
        return (float(forward), math.sqrt(-3 * slope)) if -math.inf < slope < 0 < forward < math.inf else None

    def with_unit(self, unit: str = "", gyration_radius: float | None = None) -> Curve:
        """Settle the unit of q: the user's, else the file's, else the one that suits a structure of this size (nm)."""
        fit = self.guinier()
        radii = {name: fit[1] / per_nm for name, per_nm in PER_NM.items()} if fit and gyration_radius else {}
        suited = [name for name, r in radii.items() if 1 / _SIZE_MISMATCH < r / (gyration_radius or 1) < _SIZE_MISMATCH]
        sizes = " and ".join(f"{radius:.3g} nm in {name}" for name, radius in radii.items())
        evidence = f"its Guinier radius is {sizes}, and the structure's is {gyration_radius:.3g} nm" if radii else ""
        if not (chosen := unit or self.unit):
            if not suited:
                lacking = "there is no structure to compare it with" if fit else "it has no Guinier region to judge by"
                raise InputError(f"the unit of q is ambiguous: the file states none, and {evidence or lacking}")
            return replace(self, unit=suited[0], unit_reason=f"inferred: {evidence}")
        if self.unit not in ("", chosen) or suited not in ([], [chosen]):
            doubt = f"the file says {self.unit}" if self.unit not in ("", chosen) else evidence
            warn(f"{self.source}: q is taken in {chosen}, but {doubt}")
        return replace(self, unit=chosen, unit_reason="as given" if unit else self.unit_reason)

    def sample(self, count: int, window: int = 1, q_range: tuple[float, float] | None = None) -> tuple[Floats, Floats]:
        """q (1/Å) and I of the points nearest `count` evenly spaced q, after a running mean of `window` points."""
        if window % 2 == 0 or window > len(self):
            raise InputError(f"the running mean needs an odd number of points up to {len(self)}, not {window}")
        q = self.q_in("1/A")[window // 2 : len(self) - window // 2]
        means = np.convolve(self.intensities, np.full(window, 1 / window), mode="valid")
        low, high = q_range or (q[0], q[-1])
        slack = np.ptp(q) / len(q)
        if low < q[0] - slack or high > q[-1] + slack:
            raise InputError(f"q from {low:g} to {high:g} 1/Å is wanted, but the curve covers {q[0]:g} to {q[-1]:g}")
        targets = np.linspace(low, high, min(count, len(q) + 1))
        nearest = np.searchsorted((q[1:] + q[:-1]) / 2, targets)
        if len(np.unique(nearest)) < count:
            raise InputError(f"the curve is too sparse for {count} evenly spaced points from {low:g} to {high:g} 1/Å")
        return q[nearest], means[nearest]


def read_curve(path: str | PathLike[str]) -> Curve:
    """Points at q = 0, and those without a finite intensity, are left out with a warning."""
    text = read_text(path)
    with located(path):
        rows, unit = _read_sascif(text) if re.search(r"^\s*_sas_\w+\.", text, re.MULTILINE) else _read_table(text, path)
        usable = np.isfinite(rows[:, :2]).all(axis=1) & (rows[:, 0] != 0)
        rows = rows[usable]
        if len(rows) < _FEWEST_POINTS:
            raise InputError(
                "found no curve: each point needs a line of plain numbers, q and then intensity, "
                "with no text or thousands separators"
            )
        if rows[0, 0] < 0 or rows[-1, 0] > 1e3 or np.abs(rows[:, 1]).max() > 1e100:
            raise InputError(
                f"q runs from {rows[0, 0]:g} to {rows[-1, 0]:g}; are the first two columns q and intensity?"
            )
        for fall in np.flatnonzero(rows[1:, 0] < rows[:-1, 0]):
            before, after = rows[fall : fall + 2, 0]
            raise InputError(f"q falls from {before:g} to {after:g}; the first column must be one curve's q, ascending")
    if not usable.all():
        warn(f"{path}: left out {np.count_nonzero(~usable)} points that have q = 0 or no value")
    has_errors = rows.shape[1] > 2 and bool(np.all(np.isfinite(rows[:, 2]) & (rows[:, 2] > 0)))
    return Curve(rows[:, 0], rows[:, 1], rows[:, 2] if has_errors else None, unit, "stated in the file", str(path))


def _stated_unit(text: str) -> str:
    found = [unit for unit, pattern in _UNIT_PATTERNS.items() if pattern.search(text)]
    return found[0] if len(found) == 1 else ""


def _read_sascif(text: str) -> tuple[Floats, str]:
    from gemmi import cif

    try:
        blocks = list(cif.read_string(text))
    except (ValueError, RuntimeError) as error:
        raise InputError(f"this is not valid sasCIF: {error}") from None
    blocks = [block for block in blocks if len(block.find_values("_sas_scan_intensity.intensity"))]
    scans = sum(len(set(block.find_values("_sas_scan_intensity.scan_id"))) or 1 for block in blocks)
    if scans != 1:
        raise InputError(f"expected one measured curve (_sas_scan_intensity), found {scans}")
    table = blocks[0].find("_sas_scan_intensity.", ["momentum_transfer", "intensity", "?intensity_su_counting"])
    rows = [[cif.as_number(row[k]) if row.has(k) else math.nan for k in range(3)] for row in table]
    return np.array(rows).reshape(-1, 3), _stated_unit(" ".join(blocks[0].find_values("_sas_scan.unit")))


def table_lines(text: str) -> tuple[list[str], dict[int, str], dict[int, list[float]]]:
    """All lines, and by line number the cells and the numbers (if it has nothing else) of each that is not blank."""
    lines = unicodedata.normalize("NFKC", text).replace("−", "-").split("\n")
    cells = {number: line for number, raw in enumerate(lines, 1) if (line := _cells(raw))}
    readings = [{number: _numbers(line, *dialect) for number, line in cells.items()} for dialect in _DIALECTS]
    return lines, cells, max(readings, key=lambda rows: sum(len(row) > 1 for row in rows.values()))


def _read_table(text: str, path: str | PathLike[str]) -> tuple[Floats, str]:
    lines, cells, reading = table_lines(text)
    runs = [list(run) for width, run in groupby(reading, key=lambda number: len(reading[number])) if width > 1]
    if not runs:
        return np.zeros((0, 2)), ""
    longest = max(runs, key=len)
    for run in runs:
        # A few numbers in a header are harmless. More of the curve beyond a damaged line must not be lost.
        first, second = sorted([run, longest])
        last_row, next_row = reading[first[-1]], reading[second[0]]
        goes_on = len(last_row) == len(next_row) and last_row[0] < next_row[0] < 10 * last_row[0]
        if run is not longest and (len(run) > 2 or goes_on):
            culprit = next(number for number in cells if number > first[-1])
            raise InputError(
                f"the table of {len(last_row)} columns is broken by '{cells[culprit][:60]}'", path, culprit
            )
    rows = np.array([reading[number] for number in longest])
    if rows.shape[1] > 2 and np.array_equal(rows[:, 0], np.arange(len(rows)) + (rows[0, 0] != 0)):
        rows = rows[:, 1:]  # the first column only counts the points
    return rows, _stated_unit("\n".join(line for number, line in enumerate(lines, 1) if not reading.get(number)))


def _cells(line: str) -> str:
    """Without comment, quotes and empty cells at the ends."""
    line = re.sub(r'"\s*,\s*"?|,\s*"', ";", line) if '"' in line else line
    return line.partition("#")[0].replace('"', "").strip().strip(",; \t")


def _numbers(line: str, decimal_mark: str, separator: str) -> list[float]:
    """Empty unless the line holds nothing else."""
    if (decimal_mark == "," and "." in line) or _SPACED_THOUSANDS.search(line):
        return []
    fields = [field.replace(decimal_mark, ".") for field in re.split(separator, line)]
    return [float(field.upper().replace("D", "E")) for field in fields] if all(map(_NUMBER.fullmatch, fields)) else []
