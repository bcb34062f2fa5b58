# An agent tells the sync node that it has reached a barrier. Step -1 means ready to be armed.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

uint8 barrier    # 0 shift, 1 budget
float64[] outline # barrier 0: x y z radius of a ball that holds the whole shift, and x y z of its end
float64[] claim  # barrier 0: a goal sent by topic, in the 16 numbers of planning/goals/claims.py, or empty
float64 clock    # step -1: s on the sender's ROS clock
uint8 lease      # barrier 0: once a majority holds this packet, the sender may move for so many samples after `step`
uint8 beat       # samples that the neighbours' plans take to reach the sender, at least 1
int64 heard      # the sender holds a barrier-0 packet of this step or later from all who are not `silent`; -1 if not
int64[] silent   # rows of agent, last step of any lease acknowledged to it, and 0 earlier vote, 1 vote, 2 operator's word
int64 epoch      # barrier 0: of the newest routes that the sender has; -1 if none
int16 progress   # barrier 0: its tick on them; or -1 free, -2 stalled, -3 unable to move, -4 without them, 32767 done.
                 # At step -1, -3 means that it has been disarmed, and that only an operator may arm it
float64[] routes # barrier 0: those routes, while it sends them, in rows of agent, kind, step, x y z. The kinds are
                 # 0 waypoint, 1 wait, 2 go free, 3 position, 4 velocity, 5 acceleration and 6 failed search
bool implied     # its packet of this round goes to no inbox: a Shift that follows from its last plan, on plan and
                 # anchored at 0, or a Budget of the maximum
uint64 process   # step -1: a number that the sender drew when it started
