format: 1
notebook: analyse
runs:
  Nebraska wheat:
    data: nebraska
  Yates's oats:
    data: oats
