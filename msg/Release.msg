# The sync node opens a barrier.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

uint8 barrier    # 0 shift, 1 budget
uint8[] ages     # barrier 0: samples since each agent's outline was made, 255 if there is none
float32[] balls  # barrier 0: the ball of each agent's Arrival.outline, with the radius rounded outward
int8[] ends      # barrier 0: x y z of each shift's end from that ball's centre, in 127ths of its radius
float64[] claims # barrier 0: rows of agent index and that agent's Arrival.claim
uint8 lease      # barrier 0: the longest Arrival.lease of those outlines
uint8 beat       # the longest Arrival.beat; plans change only in steps that are multiples of it
int64 heard      # a majority holds a barrier-0 packet of this step or later from all who are not `silent`; -1 if not
int64[] silent   # rows of agent, its own `heard`, its last possible move, and the step until which that stands; or -1
int64 epoch      # barrier 0: the newest Arrival.epoch
int16[] progress # barrier 0: each agent's Arrival.progress under that epoch; empty if all are free
float64[] routes # barrier 0: the Arrival.routes of that epoch, while they are being sent
uint16[] members # in an agent's inbox, the agents that `ages`, `balls` and `ends` are of; empty if they are of all
float64[] clearing # with those: x y z radius of a ball that the rest lie outside. Their outlines are all of this step
uint8[] implied  # a bit for each agent whose Arrival at this barrier was `implied`, the first in the lowest; or empty
uint16 coordinator # barrier 0: the agent that finds the routes, which is the first that has not fallen silent
