"""Solve Dax's random problems on a local Dask cluster, and report each worker's peak memory.

    python benchmarks/cluster.py --problems 10000000

The workers generate the problems, solve them and reduce the answers, so no process holds the batch.
"""

import argparse
import resource
import sys
import time

import dask
from distributed import Client, LocalCluster

import lsqlp_xp as lx

SHAPE = (8, 2, 16)
LIMIT_BYTES = 2_000_000_000


def peak_bytes():
    """The most resident memory that this process has had."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def summary(problems, chunk, engine):
    result = lx.solve(lx.families.dax_random(problems, *SHAPE, seed=0, chunks=chunk), engine=engine)
    return result.engine, *dask.compute(result.success.sum(), result.fun.mean())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=10_000_000)
    parser.add_argument("--chunk", type=int, default=50_000, help="problems in a task")
    parser.add_argument("--workers", type=int, default=dask.system.CPU_COUNT)
    parser.add_argument("--engine", default="auto", choices=["auto", "array", "fused"])
    arguments = parser.parse_args()
    cluster = LocalCluster(
        n_workers=arguments.workers,
        threads_per_worker=1,
        memory_limit=LIMIT_BYTES,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        # Imports and compiling the kernel are left out of the time, but not out of the memory.
        summary(4096 * arguments.workers, 1024, arguments.engine)
        workers = set(client.run(peak_bytes))
        started = time.perf_counter()
        engine, optimal, mean = summary(arguments.problems, arguments.chunk, arguments.engine)
        seconds = time.perf_counter() - started
        peaks = client.run(peak_bytes)
    print(f"{arguments.problems:,} problems at {SHAPE}, {engine} engine, {len(peaks)} workers of one thread")
    print(f"{optimal:,} optimal, mean objective {mean:.6f}")
    print(f"{seconds:.1f} s with generation, {arguments.problems / seconds:,.0f} problems per second")
    print("peak memory by worker:", ", ".join(f"{peak / 1e9:.2f} GB" for peak in peaks.values()))
    if set(peaks) != workers:
        sys.exit("a worker was restarted, so its peak memory is unknown")
    if optimal != arguments.problems or max(peaks.values()) >= LIMIT_BYTES:
        sys.exit("every problem should be optimal, and every worker should stay under 2 GB")


if __name__ == "__main__":
    main()
