# GB winter risk over a sweep of warming and wind capacity, and under two climate models.
#
# Inputs, in data/ beside this file:
#   era5/         climrisk fetch era5 --recipe climate-study.yaml
#   places.csv    towns with latitude, longitude and population, such as those of GeoNames
#   repd.csv      the Renewable Energy Planning Database, from DESNZ
#   demand/       "Historic Demand Data", one file a year, from NESO's data portal
#   fleet.csv     your units: capacity_mw, and availability or forced_outage_rate
#   cmip6/        monthly tas and sfcWind of each model, historical and one scenario, from ESGF
name: climate-study

calendar:
  timezone: Europe/London
  season: {start: "11-01", end: "03-31"}
  years: {from: 2009, to: 2019}
  holidays: [{start: "12-22", end: "01-03"}]
  peak_hour: 18

weather:
  grid: data/era5/*.nc
  population: data/places.csv
  wind_farms: data/repd.csv

demand:
  table: data/demand/*.csv
  model:                                       # fitted once, on the observed weather
    formula: te + wind_speed + dsn + I(dsn**2) + C(weekday) + C(season)

fleet: data/fleet.csv

scenarios:
  wind:                                        # "wind offshore=16000", and so on
    renewables_mw: {onshore: 14000}
    sweep: {renewables_mw: {offshore: [16000, 30000, 50000]}}

climates:
  observed: {}                                 # the first is what the others are compared with
  # today: {detrend_to: 2025}                  # better first, where the record spans decades
  warmer:
    sweep: {temperature_change: [1, 2, 3]}     # degC
  calmer: {wind_speed_scale: 0.95}             # applied before the power curve
  mid_century:
    projection:                                # each model's monthly changes, on observed weather
      models:                                  # each is a `member`
        ukesm: data/cmip6/*_UKESM1-0-LL_*.nc
        mpi: data/cmip6/*_MPI-ESM1-2-HR_*.nc
      baseline: {from: 2005, to: 2024}         # centred on the observed winters
      future: {from: 2041, to: 2060}

risk:
  residuals: stochastic
  weekday_shifts: {from: -3, to: 3}
  # Each scenario gets the level of demand that meets this in the first climate, and keeps it.
  # More wind therefore shows as a higher `level_mw`. Drop this line to hold demand instead.
  calibrate: {lole_days: 0.1}
