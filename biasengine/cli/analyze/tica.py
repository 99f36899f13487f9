"""`biasengine analyze tica`"""

import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from biasengine.analysis.tica import TICA, torsion_angles
from biasengine.arrays import Floats, Ints
from biasengine.cli.analyze import plots
from biasengine.cli.analyze.command import Select
from biasengine.cli.analyze.output import Result, table
from biasengine.cli.analyze.source import Source, advise, chain_name, merged
from biasengine.errors import InputError, nearest

_KINDS = ("phi", "psi", "omega", "chi1", "chi2", "chi3", "chi4")


def tica(
    source: Source,
    select: Select = None,
    torsions: Annotated[str, typer.Option(help="Any of phi, psi, omega and chi1 to chi4.")] = "phi,psi",
    lag: Annotated[int, typer.Option(min=1, help="In frames.")] = 10,
    components: Annotated[int, typer.Option(min=1, help="How many variables to make.")] = 2,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write them there as PLUMED input.")] = None,
) -> Result:
    """The slowest combinations of the selected residues' torsions, as variables ready to bias."""
    labels, quadruples = _torsions(source, source.select(select or "all"), torsions)
    atoms, (places,) = merged(quadruples)
    estimator = TICA(len(labels), lag)
    angles: list[list[Floats]] = [[] for _ in source.replicas]
    for chunk in source.chunks(atoms):
        if not angles[chunk.replica]:
            estimator.end_trajectory()
        angles[chunk.replica].append(torsion_angles(chunk.values, places))
        estimator.add(angles[chunk.replica][-1], chunk.log_weights)
    found = estimator.components(components)
    if source.weighted:
        advise(
            "the run was biased: weights restore its populations but not its kinetics, so the timescales are not real"
        )
    if (pairs := estimator.covariance.weights.frames) < 20 * len(labels):
        advise(f"{pairs} pairs of frames are few for {len(labels)} torsions: the components may only fit noise")
    script = found.plumed_input(labels, source.origin.atoms[quadruples])
    if out:
        try:
            out.write_text(script, encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write: {error.strerror}", out) from None
    names = [f"tic{k + 1}" for k in range(components)]
    projections = [found.project(np.concatenate(replica)) for replica in angles]
    times = [source.times(r, np.arange(1, len(values) + 1)) for r, values in enumerate(projections)]
    timescales = found.timescales * np.median(np.concatenate([np.diff(own) for own in times]))
    loadings = found.correlations
    data = {
        "torsions": labels,
        "lag": lag,
        "eigenvalues": found.eigenvalues,
        "timescales": timescales,
        "coefficients": found.coefficients,
        "correlations": loadings,
        "plumed_input": script,
        "projections": [{"time": t, "values": values} for t, values in zip(times, projections, strict=True)],
    }
    columns = {
        "variable": names,
        "autocorrelation": found.eigenvalues,
        f"timescale ({source.time_unit})": timescales,
        "follows most closely": [", ".join(np.take(labels, np.argsort(-row)[:3])) for row in loadings],
    }
    last = f"{out} defines them for PLUMED input: INCLUDE it." if out else "--out FILE writes them as PLUMED input."
    panels = [
        plots.lines(
            {f"replica {r}": (t, y[:, k]) for r, t, y in zip(source.replicas, times, projections, strict=True)},
            title=name,
            xlabel=source.time_label,
        )
        for k, name in enumerate(names[:2])
    ]
    panels.append(
        plots.by_residue(
            dict(zip(names, loadings, strict=True)), labels, title="Correlation with each torsion", ylim=(0, 1)
        )
    )
    return Result(data, [f"TICA of {len(labels)} torsions at a lag of {lag} frames:", table(columns), last], panels)


def _torsions(source: Source, selected: Ints, kinds: str) -> tuple[list[str], Ints]:
    """Labels and atoms. A torsion counts if any atom of its residue is selected."""
    from mdtraj.geometry import dihedral

    topology = source.origin.topology
    residues = {topology.atom(atom).residue.index for atom in selected}
    found: list[tuple[Any, str, Ints]] = []
    for kind in dict.fromkeys(kinds.replace(",", " ").split()):
        if kind not in _KINDS:
            raise InputError(f"there is no torsion {kind}.{nearest(kind, _KINDS)}")
        found += [
            (topology.atom(four[1]).residue, kind, four) for four in getattr(dihedral, f"indices_{kind}")(topology)
        ]
    found = sorted((item for item in found if item[0].index in residues), key=lambda item: item[0].index)
    if not found:
        raise InputError(f"the selection has none of the torsions {kinds}")
    for place in (lambda r: r.resSeq, lambda r: f"{chain_name(r)}{r.resSeq}", lambda r: f"i{r.index}"):
        labels = [re.sub(r"\W", "m", f"{kind}_{place(residue)}") for residue, kind, _ in found]
        if len(set(labels)) == len(labels):
            break
    return labels, np.array([four for _, _, four in found], dtype=np.int64)
