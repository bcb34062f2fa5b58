# One agent's verdict on one sample, sent with its command.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

bool certified           # every check passed
string[] failures        # the checks that failed
string[] notes           # other events, such as refused packets and goals
string source            # where the accepted plan came from: optimiser, shift or terminal
string held              # why the agent announced a zero budget and kept its shift, or empty
bool fallback            # the agent wanted a new plan, but flew its shift
bool arrived             # the agent is at its goal
string stuck             # what blocks the agent, or empty
float64 budget           # m
float64 cap              # m, the largest admissible budget; infinite without neighbours, NaN if not computed
float64 measured_update  # m, the distance of the accepted plan from the shift
float64 shift_reserve    # the least reserve that the neighbours' budgets leave; NaN if not computed
float64 cost             # of the accepted plan
uint32 iterations        # of the solver
float64 position_error   # m, of the measured state from the plan; NaN without a measurement
float64 attitude_error   # rad, likewise
float64 solve_time       # s
float64 step_time        # s, the agent's work in this sample, apart from checking measurements
uint32 missed_packets
uint32 refused_packets
bool missed_deadline     # the rounds were late: the agent missed a packet, or a simulated plant had to wait for it
uint16[] neighbours      # indices of the agents whose shifts this agent had
float64[] goal           # x y z qx qy qz qw of the reference, at the start of the step
float64[] state          # as measured, one row as in Shift, or empty
float64[] command        # ax ay az tx ty tz, as commanded
uint8 condition          # of the vehicle in this sample, as in Shift
string[] alarms          # what has newly been found wrong with the sensor or the vehicle
float64 latency          # s that the other agents' packets have recently taken to arrive
uint16[] written_off     # indices of the agents that this agent goes on without
float64[] objects        # one row for each object, as in Shift, predicted for the start of the step; NaN if unobserved
float32[] route          # x y z of some points on the agent's route; empty if that is straight
float64[] goal_velocity  # of a reference that moves; else empty
float64[] look_at        # x y z of the point that the vehicle is to face, or empty
string refused           # why the last goal that was sent was refused; empty once another is sent
uint16 phases_left       # how many of the scenario's phases have yet to begin
bool goal_from_scenario  # the scenario gave the goal: at the start, in goal_changes or in a phase
int64 goal_step          # the step in which it did so, from which that goal's trajectory counts
