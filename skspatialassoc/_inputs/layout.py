"""The way back from the sites' order to the shape and order of the user's y."""

from typing import Any, NamedTuple

import numpy as np


class Layout(NamedTuple):
    """How y's cells were turned into rows. Its methods also take Dask arrays."""

    shape: tuple[int, ...]  # y's own.
    grid: tuple[int, ...]  # The same, without the axes of length 1 that were dropped.
    orders: tuple[Any, ...]  # The slice or indices that each axis was then taken by.
    axes: tuple[int, ...]  # The order that the axes were then put in.
    # The axis whose last cells repeat its first, and were dropped.
    wrapped: int | None = None

    @classmethod
    def as_given(cls, shape: tuple[int, ...]) -> "Layout":
        """Return the layout of an array whose cells are the rows, in C order."""
        return cls(shape, shape, (slice(None),) * len(shape), tuple(range(len(shape))))

    def to_site_order(self, array: Any) -> Any:
        """Put an array of y's shape in the order of the rows."""
        whole = [size + (axis == self.wrapped) for axis, size in enumerate(self.grid)]
        array = array.reshape(whole)[tuple(map(slice, self.grid))]
        for axis, order in enumerate(self.orders):
            array = array[(slice(None),) * axis + (order,)]
        return array.transpose(self.axes)

    def restore(self, stack: Any) -> Any:
        """Give each entry along the first axis of `stack` the shape and order of y."""
        stack = stack.reshape(len(stack), *(self.grid[axis] for axis in self.axes))
        stack = stack.transpose(0, *(1 + np.argsort(self.axes)).tolist())
        for axis, order in enumerate(self.orders, start=1):
            stack = stack[
                (slice(None),) * axis
                + (order if isinstance(order, slice) else np.argsort(order),)
            ]
        if self.wrapped is not None:
            around = np.arange(self.grid[self.wrapped] + 1) % self.grid[self.wrapped]
            stack = stack[(slice(None),) * (1 + self.wrapped) + (around,)]
        return stack.reshape(len(stack), *self.shape)
