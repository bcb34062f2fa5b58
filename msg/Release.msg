# The sync node opens a barrier. At barrier 0 it also relays the neighbour table, and the count of the ballots.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

uint8 barrier          # 0 ends the shift round, and 1 the budget round
uint8[] ages           # barrier 0: the age of each agent's bounding sphere, in samples; 255 if there is none
float32[] balls        # barrier 0: x y z and radius of each agent's bounding sphere, in m. The radius is rounded up
int8[] ends            # barrier 0: x y z of each shift's end, from its sphere's centre, in 127ths of the radius
float64[] claims       # barrier 0: the newest claims of all nodes, packed as in Arrival.claim
uint8 lease            # barrier 0: the longest Arrival.lease that came with those spheres
uint8 replan_period    # the replan period, which is the longest Arrival.replan_period. Plans change only in its
                       # multiples
int64 heard            # a majority holds a heartbeat of this step or later from every agent that is not in `silent`; or
                       # -1
int64[] silent         # the silent agents, in rows of four: the agent, its own `heard`, the last step in which it can
                       # have changed its plan, and the step until which that holds. The last two are -1 without enough
                       # votes
int64 epoch            # barrier 0: the version of the newest routes, which is the highest Arrival.epoch
int16[] progress       # barrier 0: each agent's Arrival.progress along those routes; empty if all agents are free
float64[] routes       # barrier 0: the Arrival.routes of that version, while they are being distributed
uint16[] members       # in an agent's inbox, the agents that `ages`, `balls` and `ends` describe; empty if they
                       # describe all
float64[] empty_sphere # with `members`: x y z and radius of an empty sphere, which no other agent's bounding sphere
                       # enters. Those other spheres are all of this step
uint8[] implied        # one bit for each agent whose Arrival at this barrier was `implied`, lowest bit first; or empty
uint16 coordinator     # barrier 0: the agent that searches for the routes, which is the first that is not silent
