"""The same methods on xarray objects."""
