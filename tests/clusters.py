"""Dask clusters that the tests start, which listen on this machine alone."""

from distributed import LocalCluster


def local_cluster(workers, **options):
    """Its workers are threads of this process, unless `processes` is set."""
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs=scheduler | options.pop("scheduler_kwargs", {}),
        **{"processes": False, **options},
    )
