format: 1
notebook: plan
runs:
  Mercer & Hall wheat:
    data: mercer
    width_step: 2.51
    land: 63x66m
    current: 2.51x6.6m
    current_replicates: 4
  Nebraska wheat:
    data: nebraska
    treatments: 56
    difference: 25
    max_plot: 2.4x8.6m
    current: 1.2x4.3m
    current_replicates: 4
  Soil samples with a stated CV:
    data: soil
    value: clay
    unit: 2x5m
    cv: 12
    soil_share: 0.3
    max_plot: 4x15m
    alley: 1
