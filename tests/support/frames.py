"""Writing frames by hand, and comparing them cell by cell."""

import numpy as np

from roofwatch_store import Frame


def frame(times, **columns):
    arrays = {
        name: np.array(values, object if any(isinstance(v, str) for v in values[:1]) else float)
        for name, values in columns.items()
    }
    return Frame(np.array(list(times), np.int64), arrays)


def cells(source):
    """{(time, column): value} for the values that are present."""
    return {
        (time, name): value
        for name, values in source.columns.items()
        for time, value in zip(source.times_ms.tolist(), values.tolist(), strict=True)
        if value is not None and value == value
    }
