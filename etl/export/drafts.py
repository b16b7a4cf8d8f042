"""An export is drafted beside its place, and takes that place only once it is whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from etl.errors import EtlError, UserError

MANIFEST = ".etl-export"  # lists the files of an exported folder, which a later export may replace


@contextmanager
def draft_file(path: Path) -> Iterator[Path]:
    """A path of the same name, to write in place of the given one."""
    with _scratch_folder(path) as (target, scratch):
        if target.exists() and not target.is_file():
            raise UserError(f"{path} exists and is not a plain file. Choose another name.")
        if target.with_name(f"{target.name}-wal").exists():
            # SQLite would replay that log into the new file.
            raise UserError(f"{path} is open in another program. Close it, or choose another name.")
        draft = scratch / path.name
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


@contextmanager
def draft_folder(path: Path) -> Iterator[Path]:
    """An empty folder, to fill in place of one that is absent, empty or an earlier export."""
    with _scratch_folder(path) as (target, scratch):
        _check_replaceable(path, target)
        draft, earlier = scratch / "draft", scratch / "earlier"
        draft.mkdir()
        yield draft
        names = sorted(file.name for file in draft.iterdir())
        (draft / MANIFEST).write_text("\n".join(names), encoding="utf-8")
        _check_replaceable(path, target)  # something may have been saved there meanwhile
        try:
            if target.exists():
                shutil.copymode(target, draft)
                target.rename(earlier)
            draft.rename(target)
        finally:
            if earlier.exists() and not target.exists():
                earlier.rename(target)


def _check_replaceable(path: Path, target: Path) -> None:
    if not target.exists():
        return
    if not target.is_dir():
        raise UserError(f"{path} is a file, and this export is a folder. Choose another name.")
    if target == Path.cwd():
        raise UserError("This export is a folder of its own. Name one inside the current folder.")
    manifest = target / MANIFEST
    ours = manifest.read_text("utf-8", "replace").split("\n") if manifest.is_file() else []
    if others := sorted({file.name for file in target.iterdir()} - {MANIFEST, *ours}):
        raise UserError(
            f"This export would replace the folder {path}, and no export wrote its {others[0]}."
            " Name a new or empty folder."
        )


@contextmanager
def _scratch_folder(path: Path) -> Iterator[tuple[Path, Path]]:
    """Where the path leads through any links, and a temporary folder on the same disk."""
    target, prefix = Path(os.path.realpath(path)), f"{MANIFEST}-"
    try:
        target.exists()  # raises where the name is too long
        scratch = Path(tempfile.mkdtemp(prefix=prefix, dir=target.parent))
    except FileNotFoundError:
        raise UserError(f"{path} cannot be written: make the folder {path.parent} first.") from None
    except OSError as error:
        raise UserError(f"{path} cannot be written: {error.strerror}. Choose another.") from None
    try:
        yield target, scratch
    except OSError as error:
        cause = error.strerror or str(error).rstrip(".")
        raise EtlError(f"{path} could not be written, and is as it was: {cause}.") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
