format: 1
notebook: survey
runs:
  Mercer & Hall wheat: {data: mercer}
  Tomatoes: {data: tomato}
  Grape vines with gaps: {data: grape}
