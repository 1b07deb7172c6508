format: 1
notebook: cut_sheet
