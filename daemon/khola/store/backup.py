"""A copy of the store that is sound though the daemon keeps writing."""

import os
import shutil
from pathlib import Path

from khola.core.errors import InputError
from khola.store.database import DATABASE_NAME, Store


def back_up(store: Store, archive_root: Path | None, folder: Path) -> None:
    """The folder becomes a store.

    Its database gets its name last, so an unfinished copy cannot pass for one.
    """
    if any(folder.resolve().is_relative_to(own.resolve()) for own in (store.folder, archive_root) if own):
        raise InputError(f"{folder}: is inside what it would back up; choose a folder elsewhere")
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder}: is not empty; name a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f"{DATABASE_NAME}.partial"
    # This lock holds off retention. Files otherwise only grow, so they hold all that the copied index
    # knows of.
    with store.lock("backfill"):
        store.execute("VACUUM INTO ?", str(partial))
        if archive_root and archive_root.exists():
            shutil.copytree(archive_root, folder / "archive")
    os.sync()
    partial.rename(folder / DATABASE_NAME)
