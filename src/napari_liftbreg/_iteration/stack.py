"""A stack of images that grows without being copied at each step."""

import numpy as np


class GrowingStack:
    """A float32 stack to which images are appended, in a buffer with room to spare.

    An image never changes once it is part of the stack, so views of the stack can be handed out.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._buffer = np.empty((0, *shape), np.float32)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def array(self) -> np.ndarray:
        """A view of the images so far."""
        return self._buffer[: self._count]

    def reserve(self, total: int) -> None:
        """Make room for `total` images. If the buffer has to grow, it at least doubles."""
        if total > len(self._buffer):
            room = max(total, 2 * len(self._buffer))
            buffer = np.empty((room, *self._buffer.shape[1:]), np.float32)
            buffer[: self._count] = self.array
            self._buffer = buffer

    def next_slot(self) -> np.ndarray:
        """Return a view of the next image's memory, for the caller to fill before `keep_slot`."""
        self.reserve(self._count + 1)
        return self._buffer[self._count : self._count + 1][0]

    def keep_slot(self) -> None:
        """Make the image that was written into `next_slot` part of the stack."""
        self._count += 1

    def append(self, image: np.ndarray) -> None:
        """Copy an image to the end of the stack."""
        self.next_slot()[...] = image
        self.keep_slot()
