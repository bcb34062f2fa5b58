# An agent's report on its state topic, on an external plant. It is sent whenever it changes, and `step` is -1.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

string frame     # the frame in which the states come, or into which tf puts them; empty until a state has come
string refusal   # why the agent refuses the states, or empty
