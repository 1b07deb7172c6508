format: 1
notebook: crop_survey
