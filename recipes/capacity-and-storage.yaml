# The firm capacity that meets a 3-hour standard, what wind is worth, and what batteries change.
#
# Inputs, in data/ beside this file:
#   wind.csv     hourly capacity factors, with columns time, onshore and offshore: those of an
#                earlier run's indices.zarr, say, or of Renewables.ninja
#   demand/      "Historic Demand Data", one file a year, from NESO's data portal
#   fleet.csv    your units: capacity_mw, availability or forced_outage_rate, and if known mttr_h
name: capacity-and-storage

calendar:
  timezone: Europe/London
  season: {start: "11-01", end: "03-31"}

weather:
  table: data/wind.csv

demand:
  table: data/demand/*.csv                     # no model: the demand is assessed as it was

fleet: data/fleet.csv

scenarios:
  no_storage:
    renewables_mw: {onshore: 14000, offshore: 16000}
  batteries:                                   # one, two and four hours of 3 GW
    renewables_mw: {onshore: 14000, offshore: 16000}
    storage:
      battery: {power_mw: 3000, efficiency: 0.85}
    sweep:
      storage: {battery: {energy_mwh: [3000, 6000, 12000]}}

risk:
  # Exact, and without storage: capacity.csv.
  capacity_to_secure: {lole_hours: 3}
  capacity_value:
    series: [onshore, offshore, [onshore, offshore]]   # each, then both together
    metrics: [lole_hours, eeu_mwh]
  bootstrap: {sources: seasons, replicates: 1000, seed: 0}
  # Simulated, and with storage: sequential.csv.
  sequential:
    samples: 10000
    seed: 0
    mttr_h: 50                                 # for units that give no mean time of their own
