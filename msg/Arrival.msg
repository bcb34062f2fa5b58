# An agent tells the sync node that it has reached a barrier. Step -1 means ready to be armed.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

uint8 barrier    # 0 shift, 1 budget, 2 post-solve
float64[] outline # barrier 0: x y z radius of a ball that holds the whole shift, and x y z of its end
float64[] claim  # barrier 0: step, pending (0 or 1), x y z qx qy qz qw of a goal sent by topic, or empty
float64 clock    # step -1: s on the sender's ROS clock
