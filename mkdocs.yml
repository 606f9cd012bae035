site_name: climrisk
site_description: From weather grids to the risk of an electricity shortfall
theme: {name: readthedocs, highlightjs: false}
strict: true
validation: {anchors: warn, omitted_files: warn}
nav:
  - index.md
  - first-study.md
  - concepts.md
  - Reference: [recipe.md, commands.md, results.md, report.md, api.md]
  - Inputs: [grids.md, tables.md, downloads.md, catalogs.md]
  - Methods:
      - weights.md
      - indices.md
      - wind-power.md
      - formulas.md
      - risk.md
      - uncertainty.md
      - climates.md
      - capacity-value.md
      - storage.md
      - peak-forecasts.md
      - model-choice.md
      - monthly-demand.md
  - Project: [cluster.md, validation.md, performance.md, architecture.md]
