"""Tests that cover each action through the example in its docstring, so that there is no list to maintain."""

import io
import math

import numpy as np
import pytest
from graphs import ACTIONS, BOX, EXAMPLE_FILES, all_forces, biased_values, environment, example_of, shaken, step_all

import biasengine
from biasengine.core.action import Bias
from biasengine.core.graph import Graph
from biasengine.core.manual import description
from biasengine.core.registry import find_action
from biasengine.io.checkpoints import Checkpoint
from biasengine.plumed.reader import read_script

REPLICAS = 2

every_action = pytest.mark.parametrize("kind", [kind for _, kind in ACTIONS], ids=[word for word, _ in ACTIONS])


@pytest.fixture(autouse=True)
def early_chains(monkeypatch):
    """So that these short runs call the kernels in both ways."""
    monkeypatch.setattr("biasengine.core.passes.RUNS_BEFORE_CHAINING", 2)


def graphs_for(text, folder, extend=lambda actions: []):
    graphs = []
    for replica in range(REPLICAS):
        actions = read_script(text, replica, REPLICAS, EXAMPLE_FILES).actions
        surroundings = environment(replica=replica, replicas=REPLICAS, folder=folder, seed=5)
        graphs.append(Graph([*actions, *extend(actions)], surroundings))
    return graphs


def steps_with_history(graphs):
    """A few plain steps, and then enough of those at which all periodic work is due to build up a history."""
    period = math.lcm(*graphs[0].pauses, *(bias.stride for bias in graphs[0].biases))
    return sorted({0, 1, 2, *(period * k for k in range(1, 14))})


@every_action
def test_the_manual_entry_is_complete(kind):
    assert description(kind)
    assert any(action.word == kind.word for action in read_script(example_of(kind), 0, REPLICAS, EXAMPLE_FILES).actions)
    assert all(keyword.declaration.doc for keyword in kind.keywords.values())
    assert not kind.built_in or getattr(biasengine, kind.__name__) is kind


@every_action
def test_forces_match_finite_differences(kind, tmp_path):
    """The gradient of every value in the example, one at a time, after some history has built up."""
    graphs = graphs_for(example_of(kind), tmp_path)
    steps = steps_with_history(graphs)
    for step in steps:
        step_all(graphs, step)
    history, positions = graphs[0].save(), shaken(99)
    values = biased_values(read_script(example_of(kind), 0, REPLICAS, EXAMPLE_FILES).actions)
    assert values, "the example needs a value that depends on positions"
    directions = np.random.default_rng(1).normal(size=(2, *positions.shape))
    for index in np.unique(np.linspace(0, len(values) - 1, 16).astype(int)):

        def probe(actions, index=index):
            return [find_action("BIASVALUE")(arg=biased_values(actions)[index], label="probe")]

        graph = graphs_for(example_of(kind), tmp_path, probe)[0]
        graph.restore(history, missing_ok=True)
        graph.hand_over(bias for bias in graph.biases if bias.label != "probe")

        def energy(x, mode="energy", graph=graph):
            graph.load(steps[-1] + 1, x, BOX)
            graph.frame.potential_energy = -100.0
            return graph.evaluate(mode)

        centre = energy(positions, "force")
        forces = all_forces(graph)
        for direction in directions:
            h = 1e-6
            slope = (energy(positions + h * direction) - energy(positions - h * direction)) / (2 * h)
            margin = 1e-5 * np.linalg.norm(forces) + 1e-8 * abs(centre) + 1e-12
            assert -(forces * direction).sum() == pytest.approx(slope, abs=margin), values[index].name


@every_action
def test_a_restored_action_goes_on_exactly_and_queries_change_nothing(kind, tmp_path):
    unbroken, queried = graphs_for(example_of(kind), tmp_path), graphs_for(example_of(kind), tmp_path)
    steps = steps_with_history(unbroken)
    for step in steps:
        if step == steps[9]:
            fresh = graphs_for(example_of(kind), tmp_path)
            for new, old in zip(fresh, queried, strict=True):
                file = io.BytesIO()
                Checkpoint({}, old.save()).write(file)
                new.restore(Checkpoint.from_bytes(file.getvalue()).arrays)
            queried = fresh
        for graph in queried:
            for mode in ("force", "impulse", "energy"):
                graph.load(step, shaken(step, 7), BOX)
                graph.frame.potential_energy = -90.0
                graph.evaluate(mode)
        step_all(unbroken, step)
        step_all(queried, step)
        for one, other in zip(unbroken, queried, strict=True):
            np.testing.assert_array_equal(other.frame.values, one.frame.values)
            np.testing.assert_array_equal(other.forces, one.forces)
            assert [file.size for file in other.output_queue.files] == [file.size for file in one.output_queue.files]


@pytest.mark.parametrize("word", [word for word, kind in ACTIONS if issubclass(kind, Bias)])
def test_a_bias_acts_in_its_example(word, tmp_path):
    graphs = graphs_for(example_of(dict(ACTIONS)[word]), tmp_path)
    for step in steps_with_history(graphs):
        step_all(graphs, step)
    assert np.abs(graphs[0].forces).max() > 0


def test_rounding_does_not_depend_on_where_arrays_lie(tmp_path):
    """A sum over listed pairs with weights, while the heap is stirred."""
    random, results = np.random.default_rng(0), set()
    for _ in range(40):
        _held = [np.ones(size) for size in random.integers(1, 20_000, 50)][::2]
        graphs, values = graphs_for(example_of(dict(ACTIONS)["DHENERGY"]), tmp_path), []
        for step in range(0, 60, 5):
            step_all(graphs, step)
            values += graphs[0].frame.values.tolist()
        results.add(tuple(values))
    assert len(results) == 1
