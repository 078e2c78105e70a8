"""Finds, reads and writes NetCDF: time, masks, packing, chunks."""
