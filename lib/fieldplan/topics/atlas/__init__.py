"""An atlas of field variation, from agridat's uniformity trials."""
