format: 1
notebook: lesson_6_crop_cuts
