format: 1
notebook: lesson_8_harvest
