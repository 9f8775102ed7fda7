"""The files in a folder, and enough of each to recognise it."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from khola.core.errors import InputError, one_line
from khola.core.text import decode

_HEAD_BYTES = 16384


def files_under(folder: Path, warnings: list[str]) -> Iterator[Path]:
    """Regular files at any depth. Hidden ones are editors' copies and version control."""
    for parent, folders, names in os.walk(
        folder, onerror=lambda error: warnings.append(one_line(f"skipped {error.filename}: {error.strerror}"))
    ):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(os.path.isfile, paths)


def read_head(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return decode(file.read(_HEAD_BYTES)).lstrip("\ufeff")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None


def is_binary(head: str) -> bool:
    return re.search("[\x00-\x08]", head) is not None
