format: 1
notebook: survey
grid:
  data: [mercer, tomato, grape]
