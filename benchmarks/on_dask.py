"""Runs a command with --scheduler, on a Dask cluster of its own with two workers: python on_dask.py COMMAND..."""

import logging
import subprocess
import sys

from distributed import LocalCluster

if __name__ == "__main__":
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, memory_limit=0, silence_logs=logging.ERROR, **local
    ) as cluster:
        subprocess.run([*sys.argv[1:], "--scheduler", cluster.scheduler_address], check=True)
