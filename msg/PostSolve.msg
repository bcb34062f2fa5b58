# The third round of a sample: the plan that the sender accepted and will fly.

uint64 run_id    # identity of the run
uint64 digest    # digest of the settings that all nodes must share
string sender
int64 step       # zero-based sample

float64 measured_update  # m, the distance of this plan from the shift. Receivers compute it again
float64[] states         # horizon + 1 rows, as in Shift
float64[] inputs         # horizon rows of ax ay az (Hill frame) tx ty tz (body frame)
uint8 frozen             # samples after this one in which the sender will not change the plan
