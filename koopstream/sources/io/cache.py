"""A cache that forgets the value that was used least recently."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class LruCache(Generic[Value]):
    """Values by key, for one thread at a time.

    Before a new value is made, old ones are dropped until the sum of their `size` is below `limit`.
    The latest one always stays, however large it is. `on_drop` receives each value that is dropped.
    """

    def __init__(
        self,
        limit: int,
        size: Callable[[Value], int] = lambda value: 1,
        on_drop: Callable[[Value], object] = lambda value: None,
    ) -> None:
        self._limit, self._size, self._on_drop = limit, size, on_drop
        self._values: dict[Hashable, Value] = {}  # The oldest comes first.
        self._total = 0

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """The value under `key`, from `make()` if there is none."""
        value = self._values.pop(key, None)
        if value is None:
            while self._total >= self._limit and len(self._values) > 1:
                self._drop_oldest()
            value = make()
            self._total += self._size(value)
        self._values[key] = value
        return value

    def clear(self) -> None:
        while self._values:
            self._drop_oldest()

    def _drop_oldest(self) -> None:
        value = self._values.pop(next(iter(self._values)))
        self._total -= self._size(value)
        self._on_drop(value)
