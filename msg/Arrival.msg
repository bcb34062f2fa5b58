# An agent tells the sync node that it has reached a barrier. At barrier 0 this is the agent's heartbeat.
# A step of -1 means that the agent is ready to be armed.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

uint8 barrier             # 0 ends the shift round, and 1 the budget round
float64[] bounding_sphere # barrier 0: x y z and radius of the shift's bounding sphere, then x y z of the shift's end,
                          # in m
float64[] claim           # barrier 0: claims about goals and phases, as planning/goals/claims.py packs them
float64 clock             # step -1: the time on the sender's ROS clock, in s
uint8 lease               # barrier 0: the lease that is requested. Once a majority holds this packet, the sender may
                          # change its plan for this many samples after `step`
uint8 replan_period       # the replan period that the sender needs: the samples that its neighbours' plans take to
                          # reach it. At least 1
int64 heard               # the sender holds a heartbeat of this step or later from every agent that is not in `silent`;
                          # or -1
int64[] silent            # the agents that the sender does not hear, in rows of three: the agent, the last step of any
                          # lease acknowledged to it, and 0 for an earlier vote, 1 for a vote, or 2 for the operator's
                          # order
int64 epoch               # barrier 0: the version of the newest routes that the sender has; -1 if it has none
int16 progress            # barrier 0: the sender's tick along those routes; or -1 free, -2 stalled, -3 unable to move,
                          # -4 without routes, 32767 done. At step -1, -3 means that the sender has been disarmed, and
                          # that only an operator may arm it
float64[] routes          # barrier 0: those routes, while the sender distributes them, in rows of agent, kind, step, x
                          # y z. The kinds are 0 waypoint, 1 wait, 2 go free, 3 position, 4 velocity, 5 acceleration, 6
                          # failed search
bool implied              # the sender's packet of this round goes to no inbox, since the neighbours can derive it. It
                          # is a Shift that follows from the last plan, with `condition` and `anchor` 0, or a Budget of
                          # the maximum
uint64 process            # step -1: a random number that tells the sender's process from any other of the same agent
