"""Resumable parameter sweeps into a Zarr store, on all local devices or a Dask cluster."""

from jaxripple.io.export import export_csv
from jaxripple.io.store import open_store
from jaxripple.sweep._points import Grid, Table
from jaxripple.sweep._sweep import Estimate, SweepResult, estimate, sweep

__all__ = ["Estimate", "Grid", "SweepResult", "Table", "estimate", "export_csv", "open_store", "sweep"]
