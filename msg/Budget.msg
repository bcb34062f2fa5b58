# Second pre-solve round: how far the sender may depart from its shift.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

float64 budget   # m, in the coupling metric
float64[] offer  # under `terminal: coast`, the plan that it means to take, as in Shift; empty if it keeps its shift
float64[] routes # empty, since routes travel in Arrival and Release; stored runs of earlier releases have some here
