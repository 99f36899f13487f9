"""The examples in the docstrings of the names that `biasengine` and `biasengine.alchemy` export."""

import doctest
import inspect

import numpy as np
import pytest
from graphs import EXAMPLE_FILES, environment, example_of, graph_of, shaken, values_at
from simulations import ROOT, dipeptide

import biasengine
from biasengine import alchemy
from biasengine.core.graph import Graph

ACTIONS = [name for name in biasengine.__all__ if getattr(getattr(biasengine, name), "word", "")]
OTHERS = [name for name in biasengine.__all__ if name not in ACTIONS]


def run_examples(name, package=biasengine, **names):
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(package, name)), names, name, None, 0)
    result = doctest.DocTestRunner().run(test, clear_globs=False)
    assert result.attempted and not result.failed
    return test.globs


@pytest.mark.parametrize("name", OTHERS)
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(name, simulation=dipeptide())


@pytest.mark.filterwarnings("ignore:the free energy is not reliable")
@pytest.mark.parametrize("name", alchemy.__all__)
def test_an_example_of_alchemy_runs(name, tmp_path, monkeypatch):
    (tmp_path / "inputs").symlink_to(ROOT / "inputs")
    monkeypatch.chdir(tmp_path)
    run_examples(name, alchemy)


@pytest.mark.filterwarnings("ignore::biasengine.BiasEngineWarning")
@pytest.mark.parametrize("name", ACTIONS)
def test_an_actions_python_example_gives_the_values_of_its_plumed_example(name, tmp_path, monkeypatch):
    kind = getattr(biasengine, name)
    assert set(inspect.signature(kind).parameters) == set(kind.keywords)
    assert all(f"\n{keyword} : " in kind.__doc__ for keyword in kind.keywords)
    text = example_of(kind)
    monkeypatch.chdir(EXAMPLE_FILES)
    bias = run_examples(name)["bias"]
    if isinstance(bias, str):
        assert bias == text
        return
    pair = [Graph(bias, environment(folder=tmp_path)), graph_of(text, folder=tmp_path)]
    np.testing.assert_array_equal(*(list(values_at(graph, shaken(0)).values()) for graph in pair))
