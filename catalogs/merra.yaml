version: 2
metadata:
  description: A local archive of MERRA or MERRA-2
user_parameters:
  root:
    cls: intake.readers.user_parameters:SimpleUserParameter
    default: ""
    description: The folder or URL that holds the archive
    dtype: str
aliases:
  netcdf: netcdf
  single_level: single_level
data:
  netcdf_files:
    datatype: intake.readers.datatypes:HDF5
    kwargs:
      url: "{root}/*.nc*"
    metadata: {}
    user_parameters: {}
  single_level_files:
    datatype: intake.readers.datatypes:HDF5
    kwargs:
      url: "{root}/*tavg1_2d_slv_Nx*.nc*"
    metadata: {}
    user_parameters: {}
entries:
  netcdf:
    reader: intake.readers.readers:XArrayDatasetReader
    kwargs: {args: ["{data(netcdf_files)}"], chunks: {}, engine: netcdf4, open_local: true}
    metadata:
      description: Every NetCDF file, as `climrisk fetch merra2` leaves them
    output_instance: xarray:Dataset
    user_parameters: {}
  single_level:
    reader: intake.readers.readers:XArrayDatasetReader
    kwargs: {args: ["{data(single_level_files)}"], chunks: {}, engine: netcdf4, open_local: true}
    metadata:
      description: NASA's own hourly single-level files, among other collections
    output_instance: xarray:Dataset
    user_parameters: {}
