"""PLUMED text to statements: comments, `...` blocks, braces and labels."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from biasengine.errors import InputError, located


@dataclass(frozen=True)
class Word:
    text: str
    line: int


@dataclass(frozen=True)
class Statement:
    file: Path | str
    line: int
    name: str  # in capitals
    words: list[Word]  # a label in front has become LABEL=...


def split(text: str, separators: str = " \t") -> list[str]:
    """Split at separators outside braces, and take the outermost braces off."""
    return [piece for piece, _ in _pieces(text, separators)]


def _pieces(text: str, separators: str) -> Iterator[tuple[str, int]]:
    """Each piece, with the offset at which it starts."""
    piece: list[str] = []
    depth = start = 0
    for token in re.finditer(f"[{{}}{re.escape(separators)}]|[^{{}}{re.escape(separators)}]+|$", text):
        depth -= token[0] == "}"
        if depth < 0:
            raise InputError("a closing brace has no opening one")
        if depth == 0 and token[0] in separators:  # also the empty token at the end
            if piece:
                yield "".join(piece), start
            piece, start = [], token.end()
        elif depth > 0 or token[0] not in "{}":
            piece.append(token[0])
        depth += token[0] == "{"
    if depth:
        raise InputError("an opening brace is never closed")


def statements(text: str, file: Path | str) -> Iterator[Statement]:
    """The statements up to ENDPLUMED or the end of the text."""
    lines = enumerate((re.sub(r"\s", " ", line.partition("#")[0]).strip() for line in text.split("\n")), 1)
    for number, line in lines:
        if not line:
            continue
        with located(file, number):
            words = _words(_continued(line, lines), number)
            if not words:
                continue
            if words[0].text.endswith(":"):
                if len(words) == 1:
                    raise InputError(f"the label {words[0].text} is not followed by an action")
                words = [words[1], Word(f"LABEL={words[0].text[:-1]}", number), *words[2:]]
        if words[0].text.upper() == "ENDPLUMED":
            return
        yield Statement(file, number, words[0].text.upper(), words[1:])


def _continued(first: str, lines: Iterator[tuple[int, str]]) -> str:
    """A statement's text, with the lines that belong to it: those of a `...` block, or up to a closing brace."""
    is_block = first.split()[-1] == "..."
    parts = [first[:-3] if is_block else first]
    depth = first.count("{") - first.count("}")
    while is_block or depth > 0:
        if (line := next(lines, (0, None))[1]) is None:
            raise InputError("this block is never closed by `...`" if is_block else "an opening brace is never closed")
        if is_block and line.split()[:1] == ["..."]:
            closing, opening = line.upper().split()[1:], " ".join(parts).upper().split()[:2]
            if closing and (len(closing) > 1 or closing[0] not in opening):
                raise InputError(f"this block is closed by `{line}`, which does not match its start")
            break
        parts.append(line)
        depth += line.count("{") - line.count("}")
    return "\n".join(parts)


def _words(text: str, first_line: int) -> list[Word]:
    pieces = _pieces(text, " \n")
    return [Word(piece.replace("\n", " "), first_line + text.count("\n", 0, start)) for piece, start in pieces]
