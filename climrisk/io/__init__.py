"""Every byte in or out: grids, tables, downloads, Zarr and catalogs."""
