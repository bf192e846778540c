"""Intervals shared among the devices of several processes. Start one copy on each host:

    python examples/many_hosts.py --coordinator HOST:PORT --processes 2 --rank 0
    python examples/many_hosts.py --coordinator HOST:PORT --processes 2 --rank 1

Under Slurm or Open MPI, or on a TPU pod, JAX finds these three itself: pass --cluster instead.
With no flags it uses the devices of this process alone.
"""

import argparse
import json

import jax
import numpy as np

import crejax

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--cluster", action="store_true")
parser.add_argument("--coordinator")
parser.add_argument("--processes", type=int)
parser.add_argument("--rank", type=int)
flags = parser.parse_args()

if flags.cluster:
    jax.distributed.initialize()
elif flags.coordinator:
    jax.distributed.initialize(
        flags.coordinator, flags.processes, flags.rank, coordinator_bind_address=flags.coordinator
    )
mesh = jax.sharding.Mesh(np.array(jax.devices()), ("work",))

# Every process holds the whole table, and gets the whole result.
rng = np.random.default_rng(0)
x = rng.normal(size=(5_000, 5))
y = x @ rng.uniform(size=(5, 3))
intervals = crejax.bootstrap(x, y, key=jax.random.key(0), order=2, replicates=600, mesh=mesh)

if jax.process_index() == 0:
    ends = {end: np.asarray(getattr(intervals, end).first).tolist() for end in ("low", "high")}
    print(json.dumps({"devices": mesh.size, **ends}))
