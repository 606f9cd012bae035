version: 2
metadata:
  description: The public analysis-ready ERA5 stores. Neither entry has been tried on the live service
user_parameters: {}
aliases:
  google: google
  ecmwf: ecmwf
data:
  google_files:
    datatype: intake.readers.datatypes:Zarr
    kwargs:
      url: "gs://gcp-public-data-arco-era5/ar/full_37-1h-0p25deg-chunk-1.zarr-v3"
      storage_options: {token: anon}
    metadata: {}
    user_parameters: {}
  ecmwf_files:
    datatype: intake.readers.datatypes:Zarr
    kwargs:
      url: "https://arco.datastores.ecmwf.int/cadl-arco-geo-002/arco/reanalysis_era5_single_levels/sfc/geoChunked.zarr"
      storage_options:
        headers: {Authorization: "Bearer {env(CDSAPI_KEY)}"}
    metadata: {}
    user_parameters: {}
entries:
  google:
    reader: intake.readers.readers:XArrayDatasetReader
    kwargs: {args: ["{data(google_files)}"], chunks: {}}
    metadata:
      description: Google Research's ARCO-ERA5. A chunk is one hour of the whole globe. Needs gcsfs
    output_instance: xarray:Dataset
    user_parameters: {}
  ecmwf:
    reader: intake.readers.readers:XArrayDatasetReader
    kwargs: {args: ["{data(ecmwf_files)}"], chunks: {}}
    metadata:
      description: ECMWF's single levels, chunked for long series. Needs a CDS key in CDSAPI_KEY
    output_instance: xarray:Dataset
    user_parameters: {}
