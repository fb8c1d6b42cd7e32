"""Names for the kinds of value that the public functions take."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import distributed

#: NumPy, JAX or pandas values with one row per subject.
Values: TypeAlias = ArrayLike | pd.Series | pd.DataFrame | pd.Categorical | Sequence[pd.Series]

#: Values, or the names of columns of `data`.
Columns: TypeAlias = Values | str | Sequence[Hashable]

#: A Dask client, or a scheduler's address.
Client: TypeAlias = Union["distributed.Client", str]

FilePath: TypeAlias = str | os.PathLike[str]

#: A record of choices and facts, in plain JSON types.
Settings: TypeAlias = dict[str, Any]

#: The population's share of 1 or True, or of the outcome level that is named.
Prevalence: TypeAlias = float | Mapping[Hashable, float]
