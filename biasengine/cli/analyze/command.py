"""The options that every kind of analysis has, and what is done with its result."""

import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from biasengine.cli.analyze.output import Result, check_figure, save_figure
from biasengine.cli.analyze.run_folder import RunFolder
from biasengine.cli.analyze.source import Source, Window
from biasengine.cli.analyze.trajectories import Origin, open_trajectories, quiet_libraries
from biasengine.errors import InputError
from biasengine.formats.json_text import to_json


def positive(value: Any) -> Any:
    """Checks an option that is a positive number, or several."""
    for number in value if isinstance(value, list | tuple) else [value]:
        if number is not None and not 0 < number < math.inf:
            raise typer.BadParameter(f"{number} is not a positive number")
    return value


Select = Annotated[str | None, typer.Option(metavar="TEXT", help="The atoms to analyse.")]
Align = Annotated[str | None, typer.Option(metavar="TEXT", help="The atoms to align on, or none; by default the same.")]
Plumed = Annotated[Path | None, typer.Option(metavar="FILE", help="PLUMED input that defines new variables.")]


def _analyze(
    kind: Callable[..., Result],
    inputs: Annotated[list[Path], typer.Argument(help="A run folder, or a trajectory for each replica.")],
    top: Annotated[Path | None, typer.Option(metavar="FILE", help="The topology of the trajectories.")] = None,
    begin: Annotated[float | None, typer.Option(metavar="PS", help="Leave out what is before this time.")] = None,
    end: Annotated[float | None, typer.Option(metavar="PS", help="Leave out what is after this time.")] = None,
    stride: Annotated[int, typer.Option(min=1, metavar="N", help="Use every Nth frame.")] = 1,
    replica: Annotated[
        list[int] | None, typer.Option(metavar="N", help="Use only this replica, from 0; repeatable.")
    ] = None,
    weights: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="ln(weight) of each frame; one file a trajectory.")
    ] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Do not reweight a biased run.")] = False,
    temperature: Annotated[
        float | None, typer.Option(callback=positive, metavar="K", help="By default the run's, or 300.")
    ] = None,
    figure: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a figure: .png, .pdf or .svg.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print all results as JSON, in place of the table.")] = False,
    **options: Any,
) -> None:
    if figure:
        check_figure(figure)
    with quiet_libraries():
        source = Source(
            _origin(inputs, top, weights or []), Window(begin, end, stride), replica or [], raw, temperature
        )
        result = kind(source, **options)
    source.warn_of_few_frames()
    if figure:
        save_figure(result, figure)
    if json:
        print(to_json({"version": 1, "kind": kind.__name__, **source.summary(), **result.data}))
    else:
        last = f"The figure is in {figure}." if figure else "--figure FILE draws this, and --json gives all numbers."
        print(source.heading(), *filter(None, result.text), last, sep="\n\n")


def _origin(inputs: list[Path], top: Path | None, weights: list[Path]) -> Origin:
    if len(inputs) > 1 or not inputs[0].is_dir():
        return open_trajectories(inputs, top, weights)
    if top or weights:
        raise InputError("a run folder has its own topology and weights: --top and --weights are for trajectories")
    return RunFolder(inputs[0])


def command(kind: Callable[..., Result]) -> Callable[..., None]:
    """A command with the options of `kind`, which takes a `Source` first, followed by the common ones."""

    def run(**options: Any) -> None:
        _analyze(kind, **options)

    inputs, *common = list(inspect.signature(_analyze).parameters.values())[1:-1]
    own = list(inspect.signature(kind, eval_str=True).parameters.values())[1:]
    parameters = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in (inputs, *own, *common)]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__name__, run.__doc__ = kind.__name__, kind.__doc__
    return run
