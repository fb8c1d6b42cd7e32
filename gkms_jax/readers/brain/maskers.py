"""The mask or the atlas inside one of nilearn's maskers."""

from collections.abc import Mapping

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.brain.sources import Given
from gkms_jax.study.notes import Note

PROCESSING = ("smoothing_fwhm", "standardize", "detrend", "low_pass", "high_pass")


def is_masker(given: Given) -> bool:
    return hasattr(given, "mask_img") and hasattr(given, "transform")


def mask_of(masker: Given) -> Given:
    mask = getattr(masker, "mask_img_", masker.mask_img)
    if mask is None:
        raise InputError(
            f"mask= is a {type(masker).__name__} that has no mask. Fit it first, or give a masker "
            "of labels as atlas=."
        )
    return mask


def atlas_of(masker: Given) -> tuple[Given, Mapping[int, str]]:
    """The image of labels, and their names if the masker has any."""
    if getattr(masker, "labels_img", None) is None or masker.background_label != 0:
        raise InputError(
            f"atlas= is a {type(masker).__name__} with no labels on a background of 0. Give a "
            "NiftiLabelsMasker or a SurfaceLabelsMasker, or its image of labels."
        )
    if masker.labels is None and masker.lut is None:
        return masker.labels_img, {}
    from sklearn.base import clone  # nilearn needs it too

    table = clone(masker).fit().lut_
    return masker.labels_img, dict(zip(table["index"].astype(int), table["name"], strict=True))


def unused_settings(masker: Given) -> list[Note]:
    unused = [name for name in PROCESSING if getattr(masker, name, None)]
    if not unused:
        return []
    message = (
        f"The {type(masker).__name__} only says where the mediators are: its {listing(unused)} "
        "was not applied. Process the images first, as with nilearn.image.smooth_img."
    )
    return [Note("info", message)]
