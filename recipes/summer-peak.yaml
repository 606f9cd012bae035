# A summer-peaking system in the southern hemisphere: Victoria, Australia, under warming.
#
# Inputs, in data/ beside this file:
#   era5/        climrisk fetch era5 --recipe summer-peak.yaml
#   places.csv   towns with latitude, longitude and population, such as those of GeoNames
#   demand/      "Aggregated price and demand data" for VIC1, one file a month, from AEMO
#   fleet.csv    your units: capacity_mw, and availability or forced_outage_rate
name: summer-peak

calendar:
  timezone: Australia/Melbourne
  season: {start: "12-01", end: "02-29"}       # 02-29 is the last day of February
  years: {from: 2014, to: 2019}
  holidays:
    - {start: "12-24", end: "01-07"}
    - {country: AU, subdivision: VIC}          # public holidays
  peak_hour: 17

weather:
  grid: data/era5/*.nc
  population: data/places.csv

demand:
  table: data/demand/*.csv
  columns: {time: SETTLEMENTDATE, demand: TOTALDEMAND}
  timezone: Australia/Brisbane                 # market time has no daylight saving
  stamps: end                                  # AEMO stamps the end of each interval
  model:                                       # cooling starts at about 22 degC
    formula: maximum(to - 22, 0) + te + C(weekday) + C(season)

fleet: data/fleet.csv

climates:
  observed: {}
  warmer: {temperature_change: 1.5}

risk:
  residuals: stochastic
  weekday_shifts: {from: -3, to: 3}
  calibrate: {lole_days: 0.1}                  # on the first climate, then held
  bootstrap: {sources: [demand_fit, seasons], replicates: 1000, seed: 0}
