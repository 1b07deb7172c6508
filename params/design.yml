format: 1
notebook: design
runs:
  Rows and columns:
    treatments: 120
    checks: Mace,Scepter,Vixen,Calibre
    grid: 13x20
    plot: 1.5x6m
    trial: AYT-27
    cv: 8
  Partial replication:
    treatments: 150
    checks: Mace,Scepter
    kind: partial
    grid: 14x14
    plot: 1.5x4m
    trial: PYT-27
  Split plots:
    factors: irrigation=dry,wet;nitrogen=0,60,120,180
    whole_plot: irrigation
    replicates: 4
    plot: 3x10m
    alley: 1
    trial: N-27
    cv: 10
