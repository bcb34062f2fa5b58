# An operator's order to the formation. The latest order wins.
# Agents repeat it under their own names, for nodes that restart.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

string mode      # arm, hold or disarm; finish ends the run
float64 issued   # when the order was given, in s on the ROS clock
float64 origin   # when step 0 begins on an external plant, in s on the ROS clock
string[] written_off  # agents that the operator says are dead, unless they are heard after `step`
uint64[] processes    # the agents' processes that were ready for the first `arm`. Any other process skips a step
