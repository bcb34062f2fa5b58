# What an agent on an external plant makes of its state topic. It is sent when it changes; `step` is -1.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

string frame     # in which its states come; empty until one has, and `plant.frame_id` if they name none
string refusal   # why its states cannot be true, or empty
