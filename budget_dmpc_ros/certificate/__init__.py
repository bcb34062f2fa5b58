"""The certificate: every rule on which the word "certified" rests.

docs/concepts.md explains the method and its words, and docs/guarantees.md gives the whole argument. Nothing here knows
of a scenario file, a solver, a clock or a network. The rules are stated over the dynamics, constraints, input sets and
terminal sets of `model`, each of which evaluates itself.

The proof is an induction over samples. Its *invariant* is that each agent's shift keeps the agent's own limits, and has
no negative reserve against any neighbour's shift. To follow one sample, read the modules in this order.

1. What is given.
    `plan`: a plan, and its shift.
    `limits`: the checks on one agent's own plan.
    `coupling`: the edges between agents, and the reserve r. (`graph` lists the pairs of a large fleet.)
    `problem`: all that is given, in one value.
2. One sample of one agent. `rounds` has the steps in their order, and `round_results` what each step returns.
    `induction`: the invariant, its base case, and the state that is carried from one sample to the next.
    `neighbour_shifts`, `shift_review`: the reserves between the shifts, and the caps that they give.
    `ball`: the paper's budget ρ ≤ r / 2L and tightening 2Lρⱼ, behind the interface in `scheme`.
    `hyperplanes`: the default scheme, which replaces the cap and the tightening for the distance between agents.
    `acceptance`: the test that a solver's answer must pass.
    `commitments`: the checks on the neighbours' shifts and plans.
    `tracking`: the check that the vehicle is near its plan.
3. The verdict on the whole fleet.
    `step_record`: what is recorded of a step.
    `verdict`: when a step, and a run, is certified.

But for `hyperplanes`, that is the paper's method. The rest extends it, and can be read in any order.

- The budget schemes that the paper compares with: `baselines`.
- Bad and lost packets: `packets`, `validation` and `hold`.
- Distant agents, and going on without a silent one: `membership/`.
- From plans to real vehicles: `margins`, `headroom` and `agent_margins`.
- Bodies that no agent commands: `objects`.
- Plans that end on relative orbits, and passive safety: `orbit/`.
- The test of the paths that were truly flown: `true_path/`.

Symbols used throughout:
    N, n, m: the numbers of agents, of one agent's neighbours, and of objects.
    H, Q: the numbers of stages in a plan, and of edge constraints.
    g, L, r: an edge constraint g ≤ 0, its Lipschitz constant, and its reserve.
    ρ, μ: a budget, and the measured update of a plan. Both are metres in the coupling metric.
    τ, ε: the tolerance of every check, and the offset in every margin that covers it.
A state has 13 numbers, and an input 6. See `geometry.state`.
"""
