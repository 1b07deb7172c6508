"""Watson (2001): the best size of incomplete block, from a variogram."""
