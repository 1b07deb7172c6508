format: 1
notebook: lesson_1_neighbours
