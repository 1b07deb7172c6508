format: 1
notebook: lesson_7_field_book
