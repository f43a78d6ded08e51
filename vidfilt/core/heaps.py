"""How glibc's malloc is best set in a process that is vidfilt's own."""


def malloc_settings(threads: int) -> dict[str, int]:
    """By the names of their environment variables."""
    return {
        # Each thread would get a heap, which stays as large as it ever was. Python's threads mostly allocate in turn.
        "MALLOC_ARENA_MAX": max(1, threads // 4),
        # NumPy's temporaries would go back to the system at once, and their fresh pages take a tenth of a small job.
        "MALLOC_MMAP_THRESHOLD_": 8 << 20,
        "MALLOC_TRIM_THRESHOLD_": 32 << 20,
    }
