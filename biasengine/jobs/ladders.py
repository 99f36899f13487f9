"""The [exchange] table of a job."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from biasengine.engine.exchange import Ladder, ThermodynamicState
from biasengine.jobs.job import Job
from biasengine.jobs.sections import PositiveCount, Section, Temperature
from biasengine.replicas.solute_tempering import tempering_parameters


class ExchangeSection(Section):
    every: PositiveCount = 500
    pairs: Literal["neighbours", "random"] = "neighbours"
    temperatures: list[Temperature] = Field(default_factory=list)
    parameters: dict[str, list[float]] = Field(default_factory=dict)
    solute: str | None = None
    solute_temperatures: list[Temperature] = Field(default_factory=list)


def read_ladder(job: Job, replicas: int | None) -> Ladder | None:
    """`replicas` is the number that the user asked for, if any. Otherwise the ladder's length decides."""
    section = job.section("exchange", ExchangeSection)
    if section is None:
        return None
    if bool(section.solute) != bool(section.solute_temperatures):
        raise job.error("solute and solute_temperatures go together", "exchange")
    if section.temperatures and section.solute_temperatures:
        raise job.error("give either temperatures or solute_temperatures", "exchange")
    lists = {"temperatures": section.temperatures, "solute_temperatures": section.solute_temperatures}
    lengths = {
        name: len(values) for name, values in (lists | section.parameters).items() if values or name not in lists
    }
    count = replicas or next(iter(lengths.values()), 1)
    for name, length in lengths.items():
        if length != count:
            place = [name] if name in lists else ["parameters", name]
            raise job.error(f"this has {length} values, but there are {count} replicas", "exchange", *place)
    if count < 2:
        raise job.error("exchange needs at least two replicas", "exchange")
    if not lengths and not job.bias.input:
        raise job.error("all states would be the same: give temperatures, parameters, a solute or a bias", "exchange")
    states = []
    for state in range(count):
        parameters = {name: values[state] for name, values in section.parameters.items()}
        if section.solute:
            parameters |= tempering_parameters(job.dynamics.temperature / section.solute_temperatures[state])
        states.append(
            ThermodynamicState(
                section.temperatures[state] if section.temperatures else job.dynamics.temperature, parameters
            )
        )
    return Ladder(states, section.every, shuffled=section.pairs == "random")
