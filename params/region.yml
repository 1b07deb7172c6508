format: 1
notebook: region
