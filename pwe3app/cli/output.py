"""Writing the file that ``-o`` names, without destroying another."""

import os
from collections.abc import Callable
from pathlib import Path

import click

from pwe3app.cli.common import BadInput, writing

force_option = click.option(
    "--force", is_flag=True, help="Overwrite the output, whatever it holds."
)


def save(
    file: Path, text: str, *, force: bool, is_earlier: Callable[[Path], bool] = lambda _: False
) -> None:
    """Without ``force``, replace only a file that ``is_earlier`` output of the same command.

    The old file stays whole until the new one is.
    """
    content = text.encode()
    with writing(file):
        if file.exists() and not file.is_file():  # A pipe or a device.
            file.write_bytes(content)
            return
        if not (force or _holds_nothing_but(file, content) or is_earlier(file)):
            raise BadInput(
                f"{file} exists, and holds something other than this command's output;"
                " choose another name, or overwrite it with --force"
            )
        target = file.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def starts_with(beginning: str) -> Callable[[Path], bool]:
    def check(file: Path) -> bool:
        with file.open("rb") as stream:
            return stream.read(len(beginning)) == beginning.encode()

    return check


def _holds_nothing_but(file: Path, content: bytes) -> bool:
    size = file.stat().st_size if file.exists() else 0
    return size == 0 or (size == len(content) and file.read_bytes() == content)
