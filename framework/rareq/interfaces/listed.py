"""What a user's list or tuple of numbers becomes when it is not compiled."""

from typing import Any

import numpy as np


class Listed(np.ndarray[Any, Any]):
    """An array, as in a kernel, whose items stay Python's: they neither wrap round nor truncate."""

    @classmethod
    def of(cls, items: list[Any], writeable: bool) -> "Listed":
        """A new one with these items."""
        listed = np.array(items, object).view(cls)
        listed.flags.writeable = writeable
        return listed

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **settings: Any) -> Any:
        targets = settings.pop("out", ())
        numbers = [np.array(x.tolist()) if isinstance(x, Listed) else x for x in inputs]
        result = getattr(ufunc, method)(*numbers, **settings)
        for target in targets:
            np.copyto(target, result)
        return targets[0] if targets else result
