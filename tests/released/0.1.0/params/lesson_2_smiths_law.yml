format: 1
notebook: lesson_2_smiths_law
