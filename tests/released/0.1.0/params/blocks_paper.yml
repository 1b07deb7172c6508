format: 1
notebook: blocks_paper
