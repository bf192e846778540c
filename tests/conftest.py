"""Settings and fixtures for all the tests."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import jax
import pytest
from hypothesis import HealthCheck, settings

# Several devices let the tests shard work over a mesh.
jax.config.update("jax_num_cpu_devices", 4)
# The test workers already fill the cores, so they and their subprocesses get one BLAS thread each.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# On a GPU, the first worker would otherwise take most of its memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
# The beam example starts `python`, which must exist even if no environment is activated.
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

# Most of the tests' time is compilation. Workers, their subprocesses and later runs share one
# cache, which is separate from the user's own.
_CACHE = os.environ.setdefault(
    "JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "compiled")
)
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
jax.config.update("jax_compilation_cache_dir", _CACHE)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

settings.register_profile(
    "crejax",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("crejax")

# Linux allows a process 65,530 memory mappings by default. This leaves room for one more module.
_MAX_MEMORY_MAPPINGS = 25_000


@pytest.fixture(autouse=True, scope="module")
def forget_compiled_programs():
    """Thousands of live executables would run into the system's limit on memory mappings."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and len(maps.read_bytes().splitlines()) > _MAX_MEMORY_MAPPINGS:
        jax.clear_caches()


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def on_cpu():
    """For a test of the CPU's own kernels, memory or last digits, on a machine with a GPU."""
    with jax.default_device(jax.devices("cpu")[0]):
        yield


@pytest.fixture
def parallel_forms(monkeypatch):
    """Run the accelerators' kernels on the CPU."""
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *args, cpu, default: default(*args))
    jax.clear_caches()
    yield
    jax.clear_caches()


class Outcome(NamedTuple):
    """A command's exit code, standard output and standard error."""

    code: int
    out: str
    err: str


@pytest.fixture
def command(capsys, monkeypatch):
    """Run `crejax ...` in this process."""
    from crejax._cli.app import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["crejax", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code, *capsys.readouterr())

    return run
