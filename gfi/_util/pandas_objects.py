"""Recognition and conversion of pandas objects, without an import of pandas.

A user may pass a Series or a DataFrame for a signal, a graph or the values of t. `naming`,
`timestamps` and `validation` use these functions to tell such input from arrays, and to unwrap it.
"""

import sys
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


def is_pandas(value: object, kind: Literal["Series", "DataFrame"]) -> bool:
    """Whether `value` is an instance of the pandas class with the name `kind`."""
    # If pandas has not been imported, no value can be one of its objects.
    return isinstance(value, getattr(sys.modules.get("pandas"), kind, ()))


def is_series_or_dataframe(value: object) -> bool:
    return is_pandas(value, "Series") or is_pandas(value, "DataFrame")


def without_pandas(values: Any) -> Any:
    """Convert a Series or a DataFrame to a NumPy array, and return anything else unchanged.

    A missing number becomes NaN.
    """
    if not is_series_or_dataframe(values):
        return values
    array = values.to_numpy()
    # Nullable columns, and columns of several types, give an array of Python objects.
    if array.dtype == object:
        inferred = values.infer_objects()
        dtypes = inferred.dtypes if inferred.ndim > 1 else [inferred.dtype]
        if all(dtype.kind in "biuf" for dtype in dtypes):
            return inferred.to_numpy(float, na_value=np.nan)
    return array


def is_range_from_zero(index: "pd.Index") -> bool:
    """Whether `index` is a `pandas.RangeIndex` that starts at 0."""
    return type(index).__name__ == "RangeIndex" and index.start == 0


def is_default_index(index: "pd.Index") -> bool:
    """Whether `index` is the unnamed 0, 1, 2, … that pandas gives to rows without labels."""
    return is_range_from_zero(index) and index.name is None
