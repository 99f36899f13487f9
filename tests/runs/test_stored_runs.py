"""What users stored with any release must keep opening and resuming. Never write these folders anew."""

import shutil

import numpy as np
import pytest
from simulations import ROOT, run_here

import biasengine
from biasengine.monitor.overview import read_overview


@pytest.mark.filterwarnings("ignore:.*portable state")
@pytest.mark.parametrize("version", sorted(path.name for path in (ROOT / "tests/stored_runs").iterdir()))
def test_a_stored_run_opens_and_resumes(version, tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored_runs" / version, tmp_path / version) / "stored"
    printed = np.loadtxt(folder / "COLVAR.1")
    with biasengine.open_run(folder) as run:
        assert (run.status["state"], run.step[-1]) == ("finished", 120)
        np.testing.assert_allclose(run["phi"][:, 1], printed[:, 1], atol=1e-6)
        stored = {name: run[name] for name in run.names}
    assert not [topic for topic in read_overview(folder).topics if topic.kind == "error"]

    run_here(folder.parent / "job.toml", folder, resume=True, steps=160)
    with biasengine.open_run(folder) as run:
        assert run.step.tolist() == list(range(0, 161, 20))
        assert run.table("monitors/cvcf/heavy")["frames"].tolist() == list(range(1, 10))
        # The last stored record is made again from the checkpoint, so it shows that every history came back.
        for name, values in stored.items():
            np.testing.assert_allclose(run[name][:7], values, rtol=1e-7, atol=1e-9, err_msg=name)
    assert len(np.loadtxt(folder / "COLVAR.1")) == 9
