version: 2
metadata:
  description: A local archive of ERA5 or ERA5-Land
user_parameters:
  root:
    cls: intake.readers.user_parameters:SimpleUserParameter
    default: ""
    description: The folder or URL that holds the archive
    dtype: str
aliases:
  netcdf: netcdf
  grib: grib
  zarr: zarr
data:
  netcdf_files:
    datatype: intake.readers.datatypes:HDF5
    kwargs:
      url: "{root}/*.nc"
    metadata: {}
    user_parameters: {}
  grib_files:
    datatype: intake.readers.datatypes:GRIB2
    kwargs:
      url: "{root}/*.grib"
    metadata: {}
    user_parameters: {}
  zarr_files:
    datatype: intake.readers.datatypes:Zarr
    kwargs:
      url: "{root}"
    metadata: {}
    user_parameters: {}
entries:
  netcdf:
    reader: intake.readers.readers:XArrayDatasetReader
    kwargs: {args: ["{data(netcdf_files)}"], chunks: {}, engine: netcdf4, open_local: true}
    metadata:
      description: NetCDF files, as `climrisk fetch era5` leaves them
    output_instance: xarray:Dataset
    user_parameters: {}
  grib:
    reader: intake.readers.readers:XArrayDatasetReader
    kwargs: {args: ["{data(grib_files)}"], chunks: {}, engine: cfgrib, open_local: true}
    metadata:
      description: GRIB files
    output_instance: xarray:Dataset
    user_parameters: {}
  zarr:
    reader: intake.readers.readers:XArrayDatasetReader
    kwargs: {args: ["{data(zarr_files)}"], chunks: {}}
    metadata:
      description: One Zarr store, which is the root itself
    output_instance: xarray:Dataset
    user_parameters: {}
