format: 1
notebook: sampling
