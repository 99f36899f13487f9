"""Stop rules are judged on the log, by the very numbers that `biasengine status` shows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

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
    with open_run(folder) as run:
        topics = list(read_topics(Excerpt(run)))
    if any(topic.kind == "error" for topic in topics):
        return ""
    evidence = []
    if rules.plateau is not None:
        flat = min((one["flat_for"] for found in _numbers(topics, "cvcf") for one in found["traces"]), default=0.0)
        holds = flat > 0 and flat >= rules.plateau
        evidence.append(f"every CVCF has been flat for {span(flat)} in all replicas" * holds)
    if rules.drift is not None:
        biases = _numbers(topics, "metadynamics")
        drifts = [value for found in biases for key in ("drift", "block_error") for value in found[key].values()]
        holds = bool(drifts) and all(b["well_sampled"] for b in biases) and all(d <= rules.drift for d in drifts)
        evidence.append(f"the free energies are steady within {figure(max(drifts, default=0), 2)} kJ/mol" * holds)
    if rules.round_trips is not None:
        trips = min((min(found["round_trips"]) for found in _numbers(topics, "exchange")), default=0)
        evidence.append(f"every replica has made {counted(trips, 'round trip')}" * bool(trips >= rules.round_trips))
    return f"its stop rules hold: {'; '.join(evidence)}" if all(evidence) else ""


def _numbers(topics: Sequence[Topic], kind: str) -> list[dict[str, Any]]:
    return [topic.numbers for topic in topics if topic.kind == kind]
