"""How exact an exact test is. States may come back rounded, and solvers have errors."""

# A change in a coordinate below this is no move: it may be the start, printed with six digits.
SMALLEST_MOVE = 1e-4
# Two steps that differ by less are the same: twice the rounding of six digits, and room to spare.
SAME_STEP = 2e-4
# A margin allows so many standard deviations of noise. A normal passes six twice in 10⁹ times.
DEVIATIONS = 6
# The root mean square of one relative rounding to float32.
FLOAT32 = 3e-8
# A move whose margin on the log ratio is wider than this proves little, and is not used.
COARSEST_MARGIN = 0.02
# An error in the log ratio from this size on is gross. No noise explains it, and it may account
# for any other failure of the sampler.
GROSS = 0.03
