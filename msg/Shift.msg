# The first round of a sample: the sender's shift, which is its last plan one sample later.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

int64 anchor     # the step at which this chain of plans began. It changes when the sender restarts its chain
float64[] states # horizon + 1 rows of px py pz vx vy vz qx qy qz qw wx wy wz; in a real orbit, y follows its curve
uint8 condition  # of the sender's vehicle, a sample ago: 0 on its plan, 1 off its plan, 2 without a measurement,
                 # 3 thrust cut. 4 means that it has left its plan to evade, with this shift or the one before
