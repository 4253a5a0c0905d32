"""JAX's settings. Every module that computes with JAX imports this one.

It puts JAX in double precision, which constants over many decades need, and keeps compiled code on
disk, so that a restart does not compile it again. JAX comes with the ``sbi`` extra, and only the
neural networks of the engines for simulators use it.
"""

import os
from pathlib import Path

import jax
from platformdirs import user_cache_dir

# Blocks are already shared among the cores, and splitting one further only costs time.
COMPILER_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


def _keep_compiled_code() -> None:
    folder = Path(os.environ.get("OCCAMLAB_CACHE") or user_cache_dir("occamlab"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return  # The cache only saves time.
    if not jax.config.values["jax_compilation_cache_dir"] and os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


jax.config.update("jax_enable_x64", True)
# Threads share out the work, and JAX's own queue would run their calls one after another.
jax.config.update("jax_cpu_enable_async_dispatch", False)
_keep_compiled_code()
