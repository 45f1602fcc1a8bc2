"""The numbers that steer a climb.

Gains are in log-likelihood. Steps and damping are in variables scaled to unit information, where a step
of one is about a standard error, so no number here depends on a model's units.
"""

# Damping
FIRST_DAMPING = 1e-4  # small beside unit information, yet enough for a matrix that is singular at the start
UNDAMPED = 1e-9  # changes a step less than the convergence test can see
LEAST_DAMPING = 1e-13  # just above the rounding in a Cholesky factor
INDEFINITE_DAMPING = 1e-10  # the least worth trying on a matrix that did not factorise
INDEFINITE_GROWTH = 30  # reaches any damping that can be needed within a dozen factorisations
EASING = 0.003  # after a good step, so that Newton's method is undamped within three
WARY_EASING = 0.3  # after a good step that followed a refusal
STIFFER = 1e3  # times unit information: enough to outweigh any curvature across a constraint
CRAWLING = 0.05  # damping at which Newton's method is slower than scoring

# Which method
NEAR = 0.5  # a gain of one standard error: the quadratic model holds, and Newton's method takes over
LONG_CLIMB = 12  # iterations; scoring takes longer only on a model that fits badly
TURNS = 4  # from then on, one iteration in so many is still scoring
SCORING_SPELL = 3  # iterations given back to scoring when Newton's method crawls
COSTLY = 5_000_000  # nodes times variables, from which a matrix is worth dozens of gradients
MANY_ROWS = 1_000  # beyond the cells, from which the rows are most of the work
GLIDE = 80  # gradients between one such matrix and the next
SETBACKS = 2  # steps cut short or refused, after which a glide gives way to the next matrix
DEAR, DEAR_SETBACKS = 100_000_000, 16  # nodes times variables, from which that matrix is worth more patience

# How far a step may go
SHORT_OF_BOUND = 0.9  # of the way, while far from the top: on a bound other parameters may lose their meaning
REACH, REACH_PER_SIZE = 4, 2  # four takes a logit from 0.5 to 0.98, so one step cannot saturate a link
LEAST_SCALE = 0.1  # per width of a variable, for one about which the data say nothing

# Judging a step, by the share that it gained of what the model promised (Nocedal and Wright 2006, ch. 3, 4)
ENOUGH, POOR, GOOD = 1e-4, 0.2, 0.5
ATTEMPTS = 60  # steps from one point; each is a third of the last, so this passes any rounding
ROUNDING = 2e-15  # of a sum of terms, for their size: about ten units in the last place

# Cells and restrictions that a step takes below zero
NEWLY_WATCHED = 64  # at once; most of the others come right with these
OVERSHOOTS = (0.01, 0.3, 1, 4)  # ever wider margins for a curved one, as shares of what it fell short

# Ending
STUCK_GAIN, STUCK_SHARE = 1e-10, 0.6  # a gain this small that has stopped falling is rounding
STALLED_GAIN = 1e-8  # 1e-4 standard errors: near enough to a top from which no step gains anything
DRIFT, LEAST_DRIFT = 1e-4, 1e-6  # a change in the multipliers that would show in the standard errors
SNAP, SNAP_WIDTH = 3e-5, 1e-3  # nearer to a bound than this, in errors and in widths, is tried on it
SNAP_LOSS = 1e-9  # what so short a move can cost where the slope is zero
# Added in turn to the damping of a step whose active set goes in a circle, which a stronger diagonal ends.
UNCIRCLING = (0.0, 0.01, 0.3)
