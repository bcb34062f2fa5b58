# Second pre-solve round: how far the sender may depart from its shift.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

float64 budget   # m, in the coupling metric
