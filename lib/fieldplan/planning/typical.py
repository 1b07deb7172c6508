"""What is typical of fields. benchmarks/validate_advice.py derives these, and tests them held out.

They are averages over 31 uniformity trials from the R package agridat (Wright).
"""

import numpy as np

from fieldplan.numerics.mixture_likelihood import Prior

PRIOR = Prior(
    np.array(
        [
            [0.026, 0.034, 0.012, 0.001, 0.005, 0.007],
            [0.034, 0.343, 0.042, 0.007, 0.014, 0.009],
            [0.012, 0.042, 0.038, 0.035, 0.031, 0.014],
            [0.001, 0.007, 0.035, 0.058, 0.053, 0.019],
            [0.005, 0.014, 0.031, 0.053, 0.158, 0.434],
            [0.007, 0.009, 0.014, 0.019, 0.434, 0.000],
        ]
    ),
    units=25,
)
# The standard deviation of log SED between two parts of one field, beyond what chance explains.
WIDENING = 0.139
