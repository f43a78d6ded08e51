# Settings for a Dask cluster that runs vidfilt. Name this file in DASK_CONFIG, for the scheduler and each worker.
distributed:
  # Dask's watch on itself is for its dashboard.
  admin:
    tick: {interval: 1s, limit: 1h, cycle: 10s}
    system-monitor: {interval: 30s, gil: {enabled: false}}
  scheduler:
    active-memory-manager: {start: false}
  worker:
    profile: {enabled: false}
    memory: {monitor-interval: 30s}
    # Frames make no garbage that is worth looking for.
    preload: ["import atexit, gc; gc.set_threshold(50_000); atexit.register(gc.freeze)"]
  # By default, malloc would give each of NumPy's temporaries back to the system.
  nanny:
    pre-spawn-environ: {MALLOC_MMAP_THRESHOLD_: 8388608, MALLOC_TRIM_THRESHOLD_: 33554432}
