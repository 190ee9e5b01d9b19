"""Slots of the vector through which a descent and its `Review` keep each other informed."""

# Python writes these.
SPARSE = 0  # whether it factors and solves the faces
DUE = 1  # after how many steps it wants a REVIEW
MOST_STRAIN = 2  # beyond this it wants to APPRAISE a program, as it does any in a sparse metric
AGAIN = 3  # the appraisal has changed the metric, so solve the program again
# Kernels keep count in these,
STEPS, RESTARTS = 4, 5
LEAST_ERROR = 6  # of first order, since Python last reset it
# and report in these.
SHARE = 7  # of the last step that was taken
FRESH = 8  # whether the rows were linearized at the point
FAILED = 9  # whether the program was neither solved nor proved empty
STRAIN = 10  # what its multipliers show of the rows' condition number, from below
CONCAVE = 11  # counts the steps along which the curvature was negative

SLOTS = 12
