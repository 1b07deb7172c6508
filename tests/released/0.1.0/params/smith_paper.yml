format: 1
notebook: smith_paper
