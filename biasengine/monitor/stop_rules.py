"""Stop rules are judged on the log, by the very numbers that `biasengine status` shows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from biasengine.monitor.excerpts import Excerpt
from biasengine.monitor.findings import Topic, counted, figure, span
from biasengine.monitor.overview import read_topics
from biasengine.monitor.settings import StopRules
from biasengine.monitor.tables import METADATA_KEY
from biasengine.runs.sections import BadKey
from biasengine.storage.reader import open_run


def require_subjects(rules: StopRules, metadata: Mapping[str, Any]) -> None:
    """A rule with nothing to judge would never hold."""
    if rules.plateau is not None and not any("unit" in facts for facts in metadata[METADATA_KEY]["monitors"]):
        raise BadKey("stop", "plateau needs a CVCF: name selections, pairs or variables")
    if rules.drift is not None and not any("table" in action for action in metadata["actions"]):
        raise BadKey("stop", "drift needs a metadynamics or OPES bias")
    if rules.round_trips is not None and "exchange" not in metadata:
        raise BadKey("stop", "round_trips needs replica exchange")


def reason_to_stop(rules: StopRules, folder: Path) -> str:
    """Empty unless every rule holds."""
    with open_run(folder) as run, np.errstate(all="ignore"):
        topics = list(read_topics(Excerpt(run)))
    if any(topic.kind == "error" for topic in topics):
        return ""
    given = ((_plateau, rules.plateau), (_drift, rules.drift), (_round_trips, rules.round_trips))
    evidence = [rule(topics, limit) for rule, limit in given if limit is not None]
    return f"its stop rules hold: {'; '.join(evidence)}" if all(evidence) else ""


def _plateau(topics: Sequence[Topic], shortest: float) -> str:
    flat = min((one["flat_for"] for found in _numbers(topics, "cvcf") for one in found["traces"]), default=0.0)
    return f"every CVCF has been flat for {span(flat)} in all replicas" if flat > 0 and flat >= shortest else ""


def _drift(topics: Sequence[Topic], largest: float) -> str:
    biases = _numbers(topics, "metadynamics")
    if not biases or not all(bias["well_sampled"] and bias["drift"] for bias in biases):
        return ""
    worst = np.max([value for bias in biases for key in ("drift", "block_error") for value in bias[key].values()])
    return f"the free energies are steady within {figure(worst, 2)} kJ/mol" if worst <= largest else ""


def _round_trips(topics: Sequence[Topic], fewest: float) -> str:
    trips = min((min(found["round_trips"]) for found in _numbers(topics, "exchange")), default=0)
    return f"every replica has made {counted(trips, 'round trip')}" if trips >= fewest else ""


def _numbers(topics: Sequence[Topic], kind: str) -> list[dict[str, Any]]:
    return [topic.numbers for topic in topics if topic.kind == kind]
