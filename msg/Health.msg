# What an agent on an external plant makes of its state topic. It is sent when it changes; `step` is -1.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

string frame     # in which its states come, or into which tf puts them; empty until one has come
string refusal   # why its states cannot be true, or empty
