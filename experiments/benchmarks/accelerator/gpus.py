"""Two GPUs as XLA's compiler and the model see them, and compiling for one that is not there."""

import math
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import topologies

# Assumed, and the same for both GPUs.
LAUNCH_SECONDS = 4e-6
RETURN_SECONDS = 15e-6


class GPU(NamedTuple):
    """From NVIDIA's data sheets."""

    name: str
    capability: tuple[int, int]
    cores: int
    threads_per_core: int
    shared_memory: int
    gigahertz: float
    bandwidth: int
    cache: int
    memory: int

    def seconds(self, work):
        moving = work.bytes / self.bandwidth
        return moving + work.launches * LAUNCH_SECONDS + work.returns * RETURN_SECONDS

    def compile(self, function, *examples):
        """The compiled program's text, and the bytes of its working memory."""
        config = f"""
        gpu_device_info {{
          threads_per_block_limit: 1024 threads_per_warp: 32 fpus_per_core: 64
          threads_per_core_limit: {self.threads_per_core} core_count: {self.cores}
          shared_memory_per_block: 49152 shared_memory_per_core: {self.shared_memory}
          shared_memory_per_block_optin: {self.shared_memory - 1024}
          block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
          clock_rate_ghz: {self.gigahertz} memory_bandwidth: {self.bandwidth}
          l2_cache_size: {self.cache} device_memory_size: {self.memory}
          registers_per_core_limit: 65536 registers_per_block_limit: 65536
          cuda_compute_capability {{ major: {self.capability[0]} minor: {self.capability[1]} }}
        }}
        platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 8 }}
        device_description_str: "{self.name}"
        """
        absent = topologies.get_topology_desc(
            self.name, "cuda", target_config=config, topology="1x1x1"
        )
        mesh = jax.sharding.Mesh(np.array(absent.devices), ("device",))
        there = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec())
        shapes = [jax.ShapeDtypeStruct(np.shape(a), a.dtype, sharding=there) for a in examples]
        with tempfile.TemporaryDirectory() as folder:  # older releases give the text only in a dump
            compiled = jax.jit(function).lower(*shapes).compile({"xla_dump_to": folder})
            text = (
                compiled.as_text() or max(Path(folder).glob("*after_optimizations.txt")).read_text()
            )
        return text, getattr(compiled.memory_analysis(), "temp_size_in_bytes", math.nan)


A100 = GPU("A100", (8, 0), 108, 2048, 167936, 1.41, 1555 * 10**9, 40 * 2**20, 42 * 10**9)
T4 = GPU("T4", (7, 5), 40, 1024, 65536, 1.59, 320 * 10**9, 4 * 2**20, 16 * 10**9)
