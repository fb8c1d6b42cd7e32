"""What the formats inside HDF5 share."""

from typing import TYPE_CHECKING

from gkms_jax.errors import InputError, import_extra
from gkms_jax.readers.formats.file import TableFile
from gkms_jax.readers.limits import check_memory

if TYPE_CHECKING:
    import h5py

SIGNATURE = b"\x89HDF\r\n\x1a\n"


def opened(file: TableFile, purpose: str) -> "h5py.File":
    return import_extra("h5py", "omics", purpose).File(file.stream, "r")


def member(group: "h5py.Group", path: str, source: str) -> "h5py.Group | h5py.Dataset":
    """What lies at `path`, reached without following a link."""
    for name in path.split("/"):
        link = group.get(name, getlink=True)
        if link is not None and type(link).__name__ != "HardLink":
            raise _elsewhere(source)
        group = group[name]
    return group


def check_part(part: "h5py.Group | h5py.Dataset", source: str) -> None:
    """Refuse, before it is read, a part that is too large or that lies in other files."""
    if hasattr(part, "keys"):
        for name in part:
            check_part(member(part, name, source), source)
    elif part.external or part.is_virtual:
        raise _elsewhere(source)
    else:
        check_memory(source, part.nbytes if part.size else 0)


def _elsewhere(source: str) -> InputError:
    return InputError(f"{source} links to data outside itself. Save it again as one whole file.")
