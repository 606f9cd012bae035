# Monthly energy from weather, GDP and population, with forecasts (Hor, Watson and Majithia 2005).
#
# Inputs, in data/ beside this file, each as it is published:
#   energy.xlsx       Energy Trends table 5.5, from DESNZ
#   temperature.txt   daily mean Central England Temperature, from the Met Office Hadley Centre
#   station.txt       a station's monthly record, such as Oxford's, from the Met Office
#   gdp.csv           the series ABMI, from the Office for National Statistics
#   population.csv    total population by country and year, from the World Bank
name: hor-2005

weather:
  - table: data/temperature.txt                # gives degree days, about 15.5 and 20 degC
    columns: {temperature: Value}
  - table: data/station.txt
    columns: {precipitation: rain, sunshine_hours: sun}

monthly_demand:
  energy:                                      # leave this out to sum hourly 'demand' instead
    table: data/energy.xlsx
    sheet: Month
    columns: {energy: Total electricity consumption}
    units: {energy: TWh}
  population:
    table: data/population.csv
    columns: {population: Value}
    where: {Country Code: GBR}
  gdp:
    table: data/gdp.csv
    columns: {gdp: ABMI}

  # The paper's equations 11 and 12. With no humidity, its model 3 is the same as model 1.
  # An ERA5 grid under 'weather' can give all that is left out here.
  models: [1, 2]
  without: [enthalpy_latent_days, relative_humidity, wind_speed]

  fit_years: {from: 2005, to: 2011}            # the table's earlier months are of 4 or 5 weeks
  forecast_years: {from: 2012, to: 2019}
  adjustment: trend                            # or last, a number, or one for each year
  drift: {window_years: 5}
