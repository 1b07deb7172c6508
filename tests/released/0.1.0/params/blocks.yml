format: 1
notebook: blocks
runs:
  Nebraska wheat: {data: nebraska}
