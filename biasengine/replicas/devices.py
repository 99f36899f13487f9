"""Which platform, device and how many threads a rank uses."""

from __future__ import annotations

import os
import socket
from dataclasses import dataclass, field
from typing import Any

import openmm

from biasengine.errors import InputError, nearest
from biasengine.replicas.launch import usable_cores
from biasengine.replicas.world import World

# Below this the CPU platform's fixed cost per step outweighs its speed.
_MOST_ATOMS_FOR_REFERENCE = 120
_GPU_PLATFORMS = ("CUDA", "HIP", "OpenCL")
_SOFTWARE_DEVICES = ("pthread", "cpu", "llvmpipe")


@dataclass(frozen=True)
class Device:
    platform: str
    properties: dict[str, str] = field(default_factory=dict)

    def context(self, system: Any, integrator: Any) -> Any:
        try:
            return openmm.Context(system, integrator, openmm.Platform.getPlatformByName(self.platform), self.properties)
        except openmm.OpenMMException as error:
            raise InputError(f"the system cannot run on the {self.platform} platform: {error}") from None

    def __str__(self) -> str:
        if threads := self.properties.get("Threads"):
            return f"CPU, {threads} thread{'s' * (threads != '1')}"
        return self.platform + (f" device {self.properties['DeviceIndex']}" if "DeviceIndex" in self.properties else "")


def choose_device(requested: str | None, n_atoms: int, world: World) -> Device:
    """The ranks on a machine are spread over its GPUs, or divide its cores. All ranks call this together."""
    place, threads = _place_on_machine(world)
    installed = [openmm.Platform.getPlatform(k).getName() for k in range(openmm.Platform.getNumPlatforms())]
    if requested:
        name = next((name for name in installed if name.lower() == requested.lower()), None)
        if name is None:
            raise InputError(
                f"OpenMM has no platform {requested} here, only {', '.join(installed)}.{nearest(requested, installed)}"
            )
    elif n_atoms <= _MOST_ATOMS_FOR_REFERENCE:
        name = "Reference"
    else:
        with_gpus = (name for name in _GPU_PLATFORMS if name in installed and _gpus(name))
        name = next(with_gpus, "CPU" if "CPU" in installed else "Reference")
    if name == "CPU":
        return Device(name, {"Threads": os.environ.get("OPENMM_CPU_THREADS") or str(threads)})
    if name not in _GPU_PLATFORMS:
        return Device(name)
    gpus = _gpus(name)
    return Device(name, {"Precision": "mixed", **(gpus[place % len(gpus)] if gpus else {})})


def _gpus(platform: str) -> list[dict[str, str]]:
    """The properties that select each real GPU. OpenCL may also offer the processor, which is slower than CPU."""
    try:
        devices = [dict(device) for device in openmm.Platform.getPlatformByName(platform).getDevices()]
    except openmm.OpenMMException:
        return []
    real = [d for d in devices if not any(word in d.get("DeviceName", "").lower() for word in _SOFTWARE_DEVICES)]
    return [{key: value for key, value in device.items() if key.endswith("Index")} for device in real]


def _place_on_machine(world: World) -> tuple[int, int]:
    """This rank's number among those on its machine, and its share of the cores that it may use."""
    everyone = world.allgather("machines", (socket.gethostname(), usable_cores()))
    machine, cores = everyone[world.rank]
    rivals = sum(1 for other, theirs in everyone if other == machine and theirs & cores)
    return [other for other, _ in everyone[: world.rank]].count(machine), max(len(cores) // rivals, 1)
