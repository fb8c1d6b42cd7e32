"""Open a user's file, and say plainly why one cannot be read."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from gkms_jax.errors import InputError, nearest
from gkms_jax.readers.limits import LIMITS, check_size
from gkms_jax.readers.text.notation import clean


def open_file(file: Path) -> IO[bytes]:
    """A seekable stream of the file, or an error that says why there is none."""
    try:
        if file.is_file():
            return file.open("rb")
        with file.open("rb") as pipe:
            content = pipe.read(LIMITS["bytes from a pipe"] + 1)
    except FileNotFoundError as error:
        siblings = [other.name for other in file.parent.glob("*")]
        hint = nearest(file.name, siblings) if siblings else "Check the path."
        raise InputError(f"{file} does not exist. {hint}") from error
    except OSError as error:
        reason = error.strerror
        raise InputError(f"{file} cannot be read: {reason}. Give a readable file.") from error
    check_size(str(file), len(content), "bytes from a pipe")
    return io.BytesIO(content)


@contextmanager
def library_errors(source: str, kind: str) -> Iterator[None]:
    """Libraries raise nearly anything for a damaged file, and for some sound ones."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = clean(str(error))[:200] or type(error).__name__
        raise InputError(
            f"{source} cannot be read as {kind} ({reason}). If the program that wrote it opens it, "
            "save it from there in another format, such as CSV or NIfTI. If not, fetch it anew."
        ) from error
