"""Slots of the vector through which a descent and its `Review` keep each other informed."""

# Python writes these.
SPARSE = 0  # whether the sparse metric is in use, so that Python factors and solves the faces
DUE = 1  # the value of STEPS at which Python wants its next REVIEW
MOST_CONDITION = 2  # a larger CONDITION triggers an APPRAISE, as any does in a sparse metric
AGAIN = 3  # the appraisal has changed the metric, so solve the program again
# Kernels keep running totals in these.
STEPS, RESTARTS = 4, 5
LEAST_ERROR = 6  # the least first-order error since Python last reset it
# Kernels report on the latest step and program in these.
STEP_LENGTH = 7  # of the last step that was taken
FRESH = 8  # whether the rows were linearized at the point
FAILED = 9  # whether the program was neither solved nor proved empty
CONDITION = 10  # a lower bound on the rows' condition number, from the program's multipliers
CONCAVE = 11  # counts the steps along which the curvature was negative

RULES_OFF = 12  # the bits of the searches' optional rules that an ablation has turned off
LIKELY_EMPTY = 13  # set by Python: a crash that stagnates from a cold start need not start again
# Set by Python, for a trust region. If it is not zero, a search tries only the step itself, and
# wants this fall of it. A rejection goes back to the review.
ONE_TRIAL = 14
PROMISING = 15  # set by Python: the step promises a fall that matters, whatever the gradient's size
SLOTS = 16
