version: 2
metadata:
  description: A local archive of climate projections, under their publishers' file names
user_parameters:
  root:
    cls: intake.readers.user_parameters:SimpleUserParameter
    default: ""
    description: The folder or URL that holds the archive
    dtype: str
  variable:
    cls: intake.readers.user_parameters:SimpleUserParameter
    default: "tas"
    description: The variable's short name
    dtype: str
  model:
    cls: intake.readers.user_parameters:SimpleUserParameter
    default: "*"
    description: The model, such as HadGEM3-GC31-LL
    dtype: str
  experiment:
    cls: intake.readers.user_parameters:SimpleUserParameter
    default: "*"
    description: The experiment, such as historical or ssp585
    dtype: str
  member:
    cls: intake.readers.user_parameters:SimpleUserParameter
    default: "*"
    description: The member, such as r1i1p1f1, or 01 in UKCP18
    dtype: str
aliases:
  cmip: cmip
  ukcp18: ukcp18
data:
  cmip_files:
    datatype: intake.readers.datatypes:HDF5
    kwargs:
      url: "{root}/**/{variable}_*_{model}_{experiment}_{member}_*.nc"
    metadata: {}
    user_parameters: {}
  ukcp18_files:
    datatype: intake.readers.datatypes:HDF5
    kwargs:
      url: "{root}/**/{variable}_{experiment}_land-*_{member}_*.nc"
    metadata: {}
    user_parameters: {}
entries:
  cmip:
    reader: intake.readers.readers:XArrayDatasetReader
    kwargs: {args: ["{data(cmip_files)}"], chunks: {}, engine: netcdf4, open_local: true}
    metadata:
      description: CMIP5, CMIP6 and CORDEX (by its driving model), in any folders under the root
    output_instance: xarray:Dataset
    user_parameters: {}
  ukcp18:
    reader: intake.readers.readers:XArrayDatasetReader
    kwargs: {args: ["{data(ukcp18_files)}"], chunks: {}, engine: netcdf4, open_local: true}
    metadata:
      description: UKCP18, where `experiment` is the scenario, such as rcp85
    output_instance: xarray:Dataset
    user_parameters: {}
