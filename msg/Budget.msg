# The second round of a sample: the sender's budget, which is the furthest that its new plan may lie from its shift.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

float64 budget   # m, in the coupling metric
float64[] offer  # under `terminal: coast`, the states of the plan that the sender means to take, as in Shift.
                 # Empty if it keeps its shift
float64[] routes # always empty, since routes travel in Arrival and Release. Only older stored runs have some here
