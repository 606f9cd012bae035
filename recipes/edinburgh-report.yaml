# Choose a model of peak demand, fit its quantiles, and swap winters' weather (Edinburgh report).
#
# Inputs, in data/ beside this file:
#   daily_demand.csv   a row for each winter day, with its date, gross demand in MW, TO, TE and the
#                      wind fleet's capacity factor. The headers below are those of the report's own
#                      table, SCS_demand_modelling.csv, from the University of Edinburgh, which is in
#                      the GitHub repository Lusulixiang/electric_analysis_modeling_backup.
#   daily_peaks.csv    TO for the last days of October, which TW looks back on. This is the table
#                      of the recipe wheatcroft-2022.
name: edinburgh-report

calendar:
  season: {start: "11-01", end: "03-31"}
  holidays: [{start: "12-22", end: "01-03"}]     # left out of every fit

weather:
  - table: data/daily_demand.csv
    columns: {time: Date, to: TO, te: TE, wind: wind}
  - table: data/daily_peaks.csv
    columns: {time: demand_date, october_to: TO}
    units: {october_to: degC}

indices:
  latitude: 52.367                               # England's centre of population
  daylight_hours: {sun_altitude: 0}              # the geometric day comes nearest to Table C.1
  longer_to: {kind: first_available, of: [to, october_to]}
  tw: {of: longer_to, skip_missing: true}        # two Octobers are short even so

demand:
  table: data/daily_demand.csv
  columns: {time: Date, demand: demand_gross}

  model:                                         # Model D of Appendix D
    formula: C(season) + tw:C(season) + C(weekday) + daylight_hours + I(daylight_hours**2) + wind

  model_choice:
    variants: {tw: [te, to]}                     # the model with another temperature
    candidates:                                  # Tables A.1, A.2 and B.1
      seasons: C(season)
      one slope: C(season) + te
      A: C(season) + te:C(season)
      A with weekdays: C(season) + te:C(season) + C(weekday)
      A with dsn: C(season) + te:C(season) + C(weekday) + dsn
      B: C(season) + te:C(season) + C(weekday) + dsn + I(dsn**2)
      B with wind: C(season) + te:C(season) + C(weekday) + dsn + I(dsn**2) + wind
    stepwise: {keep: C(season), criterion: bic}
    # quantiles: 0.95                            # also score each by its pinball loss, as in G.1

  quantiles:
    levels: [0.9, 0.95, 0.98]
    formula: >-                                  # Model E of Appendix G
      C(season) + tw:C(season) + C(weekday) + daylight_hours + I(daylight_hours**2)
      + wind:C(season)

  substitution:                                  # section 5
    season: 2013
    block_days: 5
    replicates: 1000
