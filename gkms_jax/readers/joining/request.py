"""What the user asks to have read."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from gkms_jax.readers.tables.cells import Conventions


@dataclass(frozen=True)
class Request:
    """The files and what to take from them. The fields are the flags of `gkms select`."""

    tables: Sequence[str]
    exposure: str | Sequence[str]
    outcomes: Sequence[str]
    confounders: Sequence[str] = ()
    mediators: Sequence[str] = ()
    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    id: Sequence[str] = ()
    loose_ids: bool = False
    categorical: Sequence[str] = ()
    conventions: Conventions = field(default_factory=Conventions)
    encoding: str | None = None
    transpose: bool = False
    visit: str | None = None
    until: str | None = None
    parcellation: str | None = None
    mask: str | Sequence[str] | None = None
    atlas: str | Sequence[str] | None = None
    mesh: str | Sequence[str] | None = None
    image_ids: str | None = None
    row_order: bool = False
    long: Sequence[str] = ()
    clusters: str | None = None
    weights: str | None = None

    @property
    def roles(self) -> list[tuple[str, str]]:
        """Each column that is asked for, after its role."""
        names = {
            "exposure": [self.exposure] if isinstance(self.exposure, str) else self.exposure,
            "outcome": self.outcomes,
            "confounders": self.confounders,
            "clusters": [self.clusters] if self.clusters else [],
            "weights": [self.weights] if self.weights else [],
        }
        return [(role, name) for role, own in names.items() for name in own]

    @property
    def role_names(self) -> list[str]:
        """Of the columns that cannot be the ID."""
        return [name for role, name in self.roles if role != "clusters"]
