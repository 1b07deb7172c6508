"""What the lessons call: short sums, their figures, and sliders."""
