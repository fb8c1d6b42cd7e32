"""A selection of parcels, told in terms of the voxels that were given."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gkms_jax.parcels.parcellation import Parcellation
from gkms_jax.result import Selection, full_table
from gkms_jax.study.notes import Note
from gkms_jax.study.record import Study

COARSE = 50  # millimetres


def by_voxel(found: Selection, study: Study, parcellation: Parcellation) -> Selection:
    """`found` is the selection among the parcels of `study`'s mediators."""
    parcel = parcellation.parcel
    columns = {name: column.to_numpy()[parcel] for name, column in found.table.items()}
    columns["group"] = found.table.index.to_numpy()[parcel]
    regions = pd.concat(
        [_described(study, parcel).set_axis(found.table.index), found.table], axis=1
    )
    distance = float(regions["width"].median()) if "width" in regions else None
    note = Note("info", _meaning(study, regions, distance))
    return replace(
        found,
        table=full_table(study, columns),
        study=replace(found.study, space=study.space, notes=(*study.notes, note)),
        settings={**found.settings, "parcels": len(regions), "parcel_distance": distance},
        regions=regions.rename_axis("region"),
        warnings=(*found.warnings, *_coarseness(regions, distance)),
    )


def _coarseness(regions: pd.DataFrame, distance: float | None) -> list[str]:
    if distance is None or distance < COARSE:
        return []
    return [
        f"The parcels are about {distance:.0f} mm wide, and up to {regions['width'].max():.0f}, "
        "so they say little about where an effect is. Analyse a smaller region, or more subjects."
    ]


def unparcelled(found: Selection) -> Selection:
    """Say that "auto" kept the mediators as they were."""
    units = _units(found.study)
    note = Note("info", f"Single {units} can be told apart here, so no parcels were formed.")
    return replace(found, study=replace(found.study, notes=(*found.notes, note)))


def _described(study: Study, parcel: np.ndarray) -> pd.DataFrame:
    described = pd.DataFrame({"size": np.bincount(parcel)})
    if study.space is None:
        return described
    columns = study.columns
    positions = study.space.positions()
    if positions is not None:
        by_parcel = pd.DataFrame(positions[columns], columns=["x", "y", "z"]).groupby(parcel)
        described = described.join(by_parcel.mean())
        described["width"] = 2 * np.sqrt(by_parcel.var(ddof=0).sum(axis=1))
    if study.space.regions is not None:
        votes = pd.DataFrame({"parcel": parcel, "atlas": study.space.regions[columns]})
        commonest = (
            votes[votes["atlas"] != ""].value_counts().reset_index().drop_duplicates("parcel")
        )
        described["atlas"] = commonest.set_index("parcel")["atlas"].reindex(
            described.index, fill_value=""
        )
    return described


def _meaning(study: Study, regions: pd.DataFrame, distance: float | None) -> str:
    units = _units(study)
    tested = (
        f"The {len(study.names):,} {units} were tested as the means of {len(regions):,} parcels, "
        f"typically of {regions['size'].median():.0f} each, and the FDR is over parcels."
    )
    if not distance:
        return f"{tested} A selected parcel stands for its members together, not for each."
    return (
        f"{tested} A selected parcel means that mediating {units} lie in it or within about "
        f"{distance:.2g} mm of it, not that all of its {units} mediate."
    )


def _units(study: Study) -> str:
    return "mediators" if study.space is None else study.space.units
