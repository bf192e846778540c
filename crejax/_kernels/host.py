"""Calling compiled programs from the host: in float64, and on a CPU from a thread for each core.

XLA runs a serial loop on one core. Unlike the devices of a mesh, threads share one copy of a table.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from crejax._kernels.modes import float64_device, has_float64, host_modes, memory_budget
from crejax._kernels.platforms import SERIAL

_Result = TypeVar("_Result")
# A rough allowance for one call's working memory, which keeps the threads within the budget.
_THREAD_BYTES_PER_ROW = 96


class Host(NamedTuple):
    """Where the programs for one table run, and how many threads call them."""

    device: Any
    mesh: Mesh | None
    threads: int

    @classmethod
    def of(cls, mesh: Mesh | None, rows: int) -> "Host":
        """For a table of `rows` rows. A mesh is ignored if its devices have no float64."""
        if mesh is not None and has_float64(mesh.local_devices[0]):
            return cls(mesh.local_devices[0], mesh, 1)
        device = float64_device()
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        affordable = max(memory_budget() // (_THREAD_BYTES_PER_ROW * rows), 1)
        return cls(device, None, min(cores or 1, affordable) if device.platform == "cpu" else 1)

    def placed(self, values: np.ndarray) -> Array:
        """`values` on the device, or copied to every device of the mesh."""
        with self._modes():
            return jax.device_put(values, self.mesh and NamedSharding(self.mesh, PartitionSpec()))

    def run(self, program: Callable[..., _Result], *operands: Any, **options: Any) -> _Result:
        with self._modes():
            return program(*operands, **options)

    def run_all(self, tasks: Sequence[Callable[[], _Result]]) -> list[_Result]:
        """The tasks' results, in order. The tasks run side by side if there are threads."""
        if min(self.threads, len(tasks)) <= 1:
            return list(map(self.run, tasks))
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(self.run, tasks))

    @contextmanager
    def _modes(self) -> Iterator[None]:
        # The device is known here, so only its own form of each kernel is traced.
        with jax.default_device(self.device), host_modes(), SERIAL(self.device.platform == "cpu"):
            yield
