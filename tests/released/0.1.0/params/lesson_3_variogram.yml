format: 1
notebook: lesson_3_variogram
