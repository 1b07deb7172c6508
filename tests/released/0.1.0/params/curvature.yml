format: 1
notebook: curvature
grid:
  rho: [0.1, 0.2, 0.3, 0.4, 0.5]
runs:
  Mercer & Hall wheat: {data: mercer}
