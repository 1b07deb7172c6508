format: 1
notebook: select
