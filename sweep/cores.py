"""How many cores this process may use."""


def usable_cores() -> int:
    """Heeds CPU affinity and container limits: a batch job is given only some of its node's cores."""
    import dask.system  # here, because each compiler process imports this module, and would wait for Dask

    return dask.system.CPU_COUNT
