"""What is typical of fields. benchmarks/validate_advice.py derives these, and tests them held out.

They are averages over 31 uniformity trials from the R package agridat (Wright).
"""

import numpy as np

from fieldplan.numerics.mixture_likelihood import Prior

PRIOR = Prior(
    np.array(
        [
            [0.027, 0.035, 0.013, 0.001, 0.005, 0.007],
            [0.035, 0.344, 0.043, 0.007, 0.010, 0.009],
            [0.013, 0.043, 0.028, 0.035, 0.032, 0.014],
            [0.001, 0.007, 0.035, 0.060, 0.055, 0.020],
            [0.005, 0.010, 0.032, 0.055, 0.159, 0.444],
            [0.007, 0.009, 0.014, 0.020, 0.444, 0.000],
        ]
    ),
    units=50,
)
# The standard deviation of log SED between two parts of one field, beyond what chance explains.
WIDENING = 0.15
