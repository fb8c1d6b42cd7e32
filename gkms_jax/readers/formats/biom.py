"""BIOM tables of counts, in version 1 (JSON) and version 2 (HDF5)."""

import json

from gkms_jax.errors import import_extra
from gkms_jax.readers.files import library_errors
from gkms_jax.readers.formats import hdf5
from gkms_jax.readers.formats.file import TableFile
from gkms_jax.readers.limits import check_frame
from gkms_jax.readers.tables.sheet import Sheet, matrix_sheet
from gkms_jax.readers.text.decoding import read_lines

PURPOSE = "Reading BIOM"


def recognises(file: TableFile) -> bool:
    """`biom convert --to-tsv` writes text, which may keep the suffix."""
    is_named = ".biom" in [suffix.lower() for suffix in file.path.suffixes[-2:]]
    return is_named and not file.start.startswith(b"#") and file.suffix not in (".tsv", ".txt")


def read(file: TableFile) -> Sheet:
    biom = import_extra("biom", "omics", PURPOSE)
    with library_errors(file.source, "a BIOM table"):
        if file.start.startswith(hdf5.SIGNATURE):
            with hdf5.opened(file, PURPOSE) as store:
                hdf5.check_part(store, file.source)
                check_frame(file.source, len(store["sample/ids"]), len(store["observation/ids"]))
                table = biom.Table.from_hdf5(store)
        else:
            lines, _ = read_lines(file.stream, file.source, file.encoding)
            content = _plain(json.loads("\n".join(lines)))
            check_frame(file.source, len(content["columns"]), len(content["rows"]))
            table = biom.Table.from_json(content)
        samples, taxa = (table.ids(axis).tolist() for axis in ("sample", "observation"))
        return matrix_sheet(table.matrix_data.T.toarray(), samples, taxa, file.source)


def _plain(content: dict[str, list]) -> dict:
    """Only the counts and their names: writers leave out, or vary, all the other fields."""

    def unboxed(value: object) -> object:  # R puts each single value in a list
        return value[0] if isinstance(value, list) else value

    axes = {
        axis: [{"id": str(unboxed(own["id"])), "metadata": None} for own in content[axis]]
        for axis in ("rows", "columns")
    }
    counts = {"data": content["data"], "shape": [len(own) for own in axes.values()]}
    unused = {"type": None, "matrix_element_type": "float", "date": "", "generated_by": ""}
    return axes | counts | unused | {"matrix_type": unboxed(content["matrix_type"])}
