"""The settings that all commands share."""

import typer


def new_app() -> typer.Typer:
    # Plain help and plain errors: users' file names are never read as markup.
    return typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
