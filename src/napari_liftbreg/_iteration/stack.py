"""A stack of images that grows without being copied at each step."""

import numpy as np


class GrowingStack:
    """Slices never change once kept, so views of the stack can be handed out."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._buffer = np.empty((0, *shape), np.float32)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def array(self) -> np.ndarray:
        return self._buffer[: self._count]

    def reserve(self, total: int) -> None:
        if total > len(self._buffer):
            room = max(total, 2 * len(self._buffer))
            buffer = np.empty((room, *self._buffer.shape[1:]), np.float32)
            buffer[: self._count] = self.array
            self._buffer = buffer

    def next_slot(self) -> np.ndarray:
        """To be filled, and then kept."""
        self.reserve(self._count + 1)
        return self._buffer[self._count : self._count + 1][0]

    def keep_slot(self) -> None:
        self._count += 1

    def append(self, image: np.ndarray) -> None:
        self.next_slot()[...] = image
        self.keep_slot()
