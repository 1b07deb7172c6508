format: 1
notebook: smith
parameters:
  cost_per_plot: 4
  cost_per_unit: 1
runs:
  Mercer & Hall wheat: {data: mercer}
  Grape vines with gaps: {data: grape}
  Oats in split plots: {data: oats}
