# Packets on their way to one node's `inbox`. Their own topics carry copies for other programs.

bool listening      # the sender asks for the receiver's packets in return
Shift[] shifts
Budget[] budgets
PostSolve[] plans   # the plans that were accepted
Arrival[] arrivals  # to the sync node
Release[] releases  # from the sync node
Status[] statuses   # to the recorder, with the shift, budget and plan of the same sample
