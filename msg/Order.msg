# An operator's order to the formation. The latest wins; agents repeat it, as its sender, for nodes that restart.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

string mode      # arm, hold or disarm; finish ends the run
float64 issued   # s, ROS clock
float64 origin   # s, ROS clock time of step 0 on an external plant
string[] written_off  # agents that the operator says are dead, unless they are heard after `step`
uint64[] processes    # those of the agents that were ready for the first `arm`. Any other skips a step
