format: 1
notebook: atlas
