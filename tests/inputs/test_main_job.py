"""The demo job: its tutorial, and its bias as Python and as PLUMED input."""

import re
import runpy
import shlex
import subprocess

import mdtraj
import numpy as np
from openmm import app
from simulations import ROOT

import biasengine
from biasengine.formats.pdb import read_whole_pdb
from biasengine.graph.graph import Graph
from biasengine.graph.scope import Environment
from biasengine.plumed.reader import read_file
from biasengine.replicas.lockstep import run_together
from biasengine.replicas.world import World
from biasengine.structures.structure import Structure

INPUTS = ROOT / "inputs/diubiquitin-saxs"


def test_the_python_and_the_plumed_form_give_identical_numbers():
    models = mdtraj.load(INPUTS / "starts.pdb")
    structure = Structure.from_topology(
        app.PDBFile(str(INPUTS / "starts.pdb")).topology, read_whole_pdb(INPUTS / "starts.pdb").positions
    )
    make_bias = runpy.run_path(str(ROOT / "examples/saxs_metainference.py"))["make_bias"]
    results = []
    for actions in (make_bias, lambda: read_file(INPUTS / "plumed.dat").actions):
        facts = {"temperature": 300.0, "structure": structure, "replicas": 2, "seed": 4}
        graphs = [Graph(actions(), Environment(models.n_atoms, replica=replica, **facts)) for replica in range(2)]
        for step in range(61):
            for replica, graph in enumerate(graphs):
                noise = np.random.default_rng([step, replica]).normal(0, 0.01, (models.n_atoms, 3))
                graph.load(step, models.xyz[replica] + noise, None)
            run_together({replica: graph.step() for replica, graph in enumerate(graphs)}, World(), step)
        values = dict(zip((value.name for value in graphs[1].values), graphs[1].frame.values, strict=True))
        results.append((values, graphs[1].forces))
    (python, python_forces), (plumed, plumed_forces) = results
    assert python["pb.bias"] > 0 and python["saxs.scale"] != 1
    assert python == {name: plumed[name] for name in python}
    np.testing.assert_array_equal(python_forces, plumed_forces)


def test_the_tutorial_works(tmp_path):
    """At a tenth of its length."""
    (tmp_path / "inputs").symlink_to(ROOT / "inputs")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial-replicas.md").read_text(), re.DOTALL)
    said = ""
    for line in "".join(blocks).splitlines():
        done = subprocess.run(
            shlex.split(re.sub(r"(--steps \d+)0", r"\1", line)), cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        said += done.stdout
    assert re.search("not converged|too short", said, re.IGNORECASE)
    assert (tmp_path / "saxs-run/fit.png").exists() and (tmp_path / "saxs-report.html").exists()
    with biasengine.open_run(tmp_path / "saxs-run") as run:
        assert run.step.tolist() == [0, 20, 40] and (run["pb.bias"][-1] > 0).all()
