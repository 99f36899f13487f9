"""The errors and warnings that reach users as one message, without a traceback."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike


class InputError(ValueError):
    """Something the user supplied cannot be used. The command line exits with status 2."""

    def __init__(self, cause: str, file: str | PathLike[str] | None = None, line: int | None = None) -> None:
        super().__init__(cause, file, line)
        self.cause, self.file, self.line = cause, file, line

    def __str__(self) -> str:
        if self.file is None:
            return self.cause
        return f"{self.file}: {self.cause}" if self.line is None else f"{self.file}, line {self.line}: {self.cause}"


class InputErrors(InputError):
    """Several input errors, reported together."""

    def __init__(self, errors: Sequence[InputError]) -> None:
        super().__init__(errors[0].cause, errors[0].file, errors[0].line)
        self.errors, self.args = errors, (errors,)

    def __str__(self) -> str:
        shown = [f"  {error}" for error in self.errors[:50]] + ["  ..."] * (len(self.errors) > 50)
        return "\n".join([f"{len(self.errors)} problems in the input:", *shown])


class RunError(RuntimeError):
    """A run cannot go on. The command line exits with status 1."""


class StopRun(RunError):
    """An action or a stop rule has ended an attached simulation on purpose, as COMMITTOR does."""


class BiasEngineWarning(UserWarning):
    """The work goes on, but the user should know. The command line prints it as one line."""


def warn(message: str) -> None:
    warnings.warn(message, BiasEngineWarning, stacklevel=2)


def format_warning(message: object, category: type[Warning], filename: str, lineno: int, line: object = None) -> str:
    """For `warnings.formatwarning`."""
    if issubclass(category, BiasEngineWarning):
        return f"warning: {message}\n"
    return f"{filename}:{lineno}: {category.__name__}: {message}\n"


@contextmanager
def located(file: str | PathLike[str] | None, line: int | None = None, about: str = "") -> Iterator[None]:
    """Give input errors raised inside a place and a subject, unless they already name a file."""
    try:
        yield
    except InputError as error:
        if error.file is not None:
            raise
        raise InputError(f"{about}: {error.cause}" if about else error.cause, file, line) from error.__cause__


def nearest(word: str, valid: Iterable[str]) -> str:
    """A sentence that names the valid word most like `word`, with a leading space; empty if there is none."""
    spellings = {candidate.upper(): candidate for candidate in valid}
    matches = difflib.get_close_matches(word.upper(), spellings, n=1, cutoff=0.0)
    return f" The nearest valid word is {spellings[matches[0]]}." if matches else ""
