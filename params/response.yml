format: 1
notebook: response
parameters:
  # An example: a hundredweight of the manure costs as much as 60 quarter-pounds from a plot.
  price_ratio: 60
