format: 1
notebook: curvature_paper
