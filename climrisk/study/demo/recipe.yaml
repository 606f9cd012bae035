# The demo: the experiment of Bhattacharya et al. 2026, on synthetic weather and demand.
# Edit it, then run it again from this folder:  climrisk run recipe.yaml --out .
name: demo
synthetic: true

calendar:
  timezone: Europe/London
  season: {start: "11-01", end: "03-31"}
  holidays: [{start: "12-22", end: "01-03"}]   # left out of the fit
  peak_hour: 18

weather:
  grid: inputs/era5/*.nc
  population: inputs/places.csv
  wind_farms: inputs/wind_farms.csv

demand:
  table: inputs/demand.csv
  columns: {time: time, demand: demand_mw}
  model:
    formula: te + wind_speed + dsn + I(dsn**2) + C(weekday) + C(season)

fleet: inputs/fleet.csv

scenarios:
  present:
    renewables_mw: {onshore: 14000, offshore: 16000}
  high_heating:                                # more wind, and many more heat pumps
    renewables_mw: {onshore: 25000, offshore: 40000}
    coefficients: {te: -2000, wind_speed: 420} # MW per degC, and per m/s

climates:
  observed: {}
  warmer: {temperature_change: 2.0}            # degC, added to every hour

risk:
  residuals: [empirical, stochastic]
  weekday_shifts: {from: -3, to: 3}
  weather_shift_days: {from: -14, to: 13}
  calibrate: {lole_days: 0.1}                  # sets each scenario's level, in the first climate
