# The true state of a simulated plant at the start of a step. Agents never see it.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

float64[] states # one row for each agent, as in Shift, but always in the straight axes of the Hill frame
float64[] objects # likewise for each object
uint64 seal      # in a record: digest of the whole of its scenario.yaml
