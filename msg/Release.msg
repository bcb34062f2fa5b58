# The sync node opens a barrier.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

uint8 barrier    # 0 shift, 1 budget, 2 post-solve
uint8[] ages     # barrier 0: samples since each agent's ball was made, 255 if there is none
float32[] balls  # barrier 0: x y z radius for each agent, rounded outward
float64[] claims # barrier 0: rows of agent index and that agent's Arrival.claim
