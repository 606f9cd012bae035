# Rescale past winters' demand to one winter, and forecast its peak (Wheatcroft et al. 2022).
#
# Input, in data/ beside this file:
#   daily_peaks.csv   a row for each winter day, with its date, peak demand in MW, effective
#                     temperature, and 1 on the days around Christmas. The headers below are those
#                     of the paper's own table, from the University of Edinburgh, which is in the
#                     GitHub repository ENMcCool/DISS_SHIFT. With it, this gives Tables I and II.
name: wheatcroft-2022

calendar:
  # The paper's winters start between 25 and 31 October and end between 19 and 26 March, so each
  # lacks a few days of this season. With your own data, choose a season that they cover whole.
  season: {start: "10-25", end: "03-26"}

demand:
  table: data/daily_peaks.csv
  columns: {time: demand_date, demand: peak_demand, te: TE, christmas: Xmas}
  fill: {christmas: 0}

  model:
    # A level and a slope for each winter, from 1990 and Saturday. dsn - 6 is 1 on 1 November.
    formula: C(season, 1990) + te:C(season) + C(weekday, 5) + I(dsn - 6) + I((dsn - 6)**2)
    leave_out: christmas

  rescale:                       # add a 'fleet' to assess the rescaled series
    method: model                # or acs_ratio, or quantile
    season: 2014

  peaks:
    season: 2014
    part_seasons: true           # as in the paper; by default only whole seasons count
    rescale_residuals: false     # the paper's equation 5 is in MW squared; this matches Table II
    scores: {history: 7}
    # The Average Cold Spell method needs whole seasons, such as 11-01 to 03-19 of this table:
    # average_cold_spell: {winters: 20000, block_days: 7}
