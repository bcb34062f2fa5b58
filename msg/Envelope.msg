# A packet on its way to an agent's `inbox`, or a sample's to the recorder's. Their own topics carry the same for others.

uint64 run_id    # identity of the run
uint16 sender    # index of the agent; 65535 for the sync node
uint8 kind       # 0 Shift, 1 Budget, 2 PostSolve, 3 Release, 4 Status; 255 a bundle of serialised envelopes
bool listening   # the sender wants the receiver's packets too; the sync node, its Arrival at the third barrier
uint8[] data     # the serialised message
