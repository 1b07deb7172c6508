format: 1
notebook: simulation
runs:
  Fagroud on stand-in samples: {}
  Clay in real samples: {data: soil, value: clay}
