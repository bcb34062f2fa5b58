# One agent's verdict on one sample, sent with its command.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

bool certified           # every check passed
string[] failures        # the checks that did not
string[] notes           # refused packets and goals
string source            # optimiser, shift or terminal
string held              # why the agent announced a zero budget and kept its shift, or empty
bool fallback            # it wanted a new plan and flew its shift
bool arrived
string stuck             # what blocks it, or empty
float64 budget           # m
float64 cap              # m; infinite without neighbours, NaN if it could not be computed
float64 measured_update  # m
float64 shift_reserve    # least reserve left by the neighbours' budgets; NaN if not computed
float64 cost             # of the accepted plan
uint32 iterations
float64 position_error   # m, measured state against the plan; NaN without a measurement
float64 attitude_error   # rad, likewise
float64 solve_time       # s
float64 step_time        # s, this agent's work in the sample, apart from vetting measurements
uint32 missed_packets
uint32 refused_packets
bool missed_deadline     # its rounds were late: it missed a packet, or a simulated plant had to wait for it
uint16[] neighbours      # indices of the agents whose shifts it held
float64[] goal           # x y z qx qy qz qw
float64[] state          # as measured, one row as in Shift, or empty
float64[] command        # ax ay az tx ty tz, as commanded
uint8 condition          # of its vehicle in this sample, as in Shift
string[] alarms          # what has newly been found wrong with its sensor or its vehicle
float64 latency          # s that the others' packets have lately taken to reach it
uint16[] written_off     # indices of the agents that it goes on without
float64[] objects        # one row for each object, as in Shift, predicted for the start of the step; NaN if not seen
float32[] route          # x y z of some points on its way, unless that is straight
float64[] goal_velocity  # of a goal that is an orbit, whose position at the start of the step is in `goal`; else empty
float64[] look_at        # the point that it is to face, or empty
