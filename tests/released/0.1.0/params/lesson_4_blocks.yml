format: 1
notebook: lesson_4_blocks
