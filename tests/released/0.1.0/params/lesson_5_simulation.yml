format: 1
notebook: lesson_5_simulation
