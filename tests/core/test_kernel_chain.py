"""Kernels that run as a chain give the very numbers that they give when called one by one."""

import numpy as np
import pytest
from graphs import BOX, graph_of, shaken, step_all

from biasengine.core import passes
from biasengine.core.kernel_chain import KernelCall, KernelChain, NotFiniteError, chained
from biasengine.errors import RunError
from biasengine.inference.kernels import draw
from biasengine.jit import kernel

GROWING = """
WHOLEMOLECULES ENTITY0=1-120
a: CENTER ATOMS=1-20
d: DISTANCE ATOMS=a,50
t: TORSION ATOMS=1,20,50,90
c: COORDINATION GROUPA=1-30 GROUPB=60-100 R_0=0.5
b: ALPHABETA ATOMS1=1,20,50,90 ATOMS2=2,21,51,91 REFERENCE=1
f: CUSTOM ARG=b,d FUNC=x*y+1 PERIODIC=NO
RESTRAINT ARG=c,f AT=3,1 KAPPA=0.1,2 STRIDE=2
listed: METAD ARG=d,t SIGMA=0.1,0.3 HEIGHT=1 PACE=7 TEMP=300 FILE=A
grid: METAD ARG=c SIGMA=0.5 HEIGHT=1 PACE=30 TEMP=300 BIASFACTOR=5 GRID_MIN=0 GRID_MAX=1 CALC_RCT FILE=B
sparse: METAD ARG=t,b SIGMA=0.2,0.1 HEIGHT=1 PACE=25 GRID_MIN=-pi,0 GRID_MAX=pi,2 GRID_SPARSE FILE=C
PBMETAD ARG=d,c SIGMA=0.05,0.5 HEIGHT=1 PACE=20 TEMP=300 GRID_MIN=0,0 GRID_MAX=0.1,1
"""


@kernel
def weighted_sum(pair, flag, count, factor):
    return factor * (pair[0][count, 1] + pair[1].sum()) if flag else 0.0


@kernel
def allocate(size):
    return np.ones(size[0]).sum()


def test_a_chain_passes_arrays_tuples_flags_and_numbers():
    table, results = np.arange(12.0).reshape(4, 3), np.zeros(2)
    calls = [
        KernelCall(weighted_sum, (table, table[::2, 2]), flag, 3, 0.5, into=(results, k))
        for k, flag in enumerate((False, True))
    ]
    calls[0]()
    chain = KernelChain(calls)
    table += 1
    chain()
    assert results.tolist() == [0.0, 0.5 * (11 + 3 + 9)]


def test_a_kernel_that_fails_is_an_error_and_one_that_does_not_fit_is_not_chained():
    size, result = np.array([2]), np.zeros(1)
    call = KernelCall(allocate, size, into=(result, 0))
    call()
    assert chained([KernelCall(allocate, size.astype(np.int32))]) is None  # not compiled for that
    chain, size[0] = chained([call]), 2**55
    with pytest.raises(MemoryError):
        chain()


def test_a_result_without_a_place_must_be_finite():
    table, later = np.ones((1, 2)), np.zeros(1)
    calls = [KernelCall(weighted_sum, (table, table[0]), True, 0, 1.0, into=into) for into in (None, (later, 0))]
    calls[0]()
    table[0, 1] = np.inf
    for work in (calls[0], KernelChain(calls)):
        with pytest.raises(NotFiniteError):
            work()
    assert later[0] == 0


def test_a_chain_draws_the_random_numbers_of_numpy():
    own, twin = np.random.default_rng(1), np.random.default_rng(1)
    order, normals, allowed = np.arange(9), np.zeros(500), np.zeros(300)
    call = KernelCall(draw, own, order, normals, allowed)
    call()
    for work in [call, KernelChain([call])] * 20:
        assert order.tolist() == twin.permutation(9).tolist()
        np.testing.assert_allclose(normals, twin.standard_normal(500), rtol=1e-15)
        np.testing.assert_allclose(allowed, twin.standard_exponential(300), rtol=1e-15)
        work()


@pytest.mark.filterwarnings("ignore:.*grid")
@pytest.mark.parametrize("single", [False, True])
def test_acting_is_loading_evaluating_and_observing(single):
    text = f"{GROWING}UNUSED: METAD ARG=d ADAPTIVE=DIFF SIGMA=10 HEIGHT=1 PACE=1000 FILE=D"
    one, other = graph_of(text), graph_of(text)
    for step in range(1, 60):
        one.given[:], box = shaken(step)[one.atoms], BOX * (1 + step // 25 / 10)
        energy, forces = one.act(step, box, single)
        other.load(step, shaken(step), box)
        assert energy == other.evaluate("impulse")
        other.observe()
        np.testing.assert_array_equal(forces, other.forces.astype(np.float32 if single else float))
    one.given[5] = np.nan
    with pytest.raises(RunError, match="step 61: the positions are not finite"):
        one.act(61, box, single)
    np.testing.assert_equal(one.save(), other.save())


def course(timed):
    """Hills outgrow their arrays on the way, and then the history is set back."""
    graph, seen = graph_of(GROWING), []
    graph.timed = timed
    for step in range(260):
        if step == 50:
            saved = graph.save()
        if step == 200:
            graph.restore(saved)
        graph.load(step, shaken(step) * (1 + step / 1000), BOX)
        if any(step % stride == 0 for stride in graph.pauses):
            step_all([graph], step, everything=False)
        else:
            graph.evaluate("impulse")
        seen.append([graph.energy, *graph.frame.values, *graph.forces.ravel()])
    return np.array(seen), graph.seconds


@pytest.mark.filterwarnings("ignore:.*grid")
@pytest.mark.parametrize("timed", [False, True])
def test_chains_follow_a_history_that_grows_and_is_restored(monkeypatch, timed):
    made = []
    monkeypatch.setattr(passes, "chained", lambda calls: made.append(chained(calls)) or made[-1])
    monkeypatch.setattr(passes, "RUNS_BEFORE_CHAINING", 1)
    in_chains, seconds = course(timed)
    assert made and None not in made, "this version of numba calls its kernels in another way"
    monkeypatch.setattr(passes, "RUNS_BEFORE_CHAINING", -1)
    assert np.array_equal(in_chains, course(timed)[0])
    assert (seconds["COORDINATION"] > 0) == timed
