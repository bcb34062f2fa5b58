"""Random schedules of network faults and deaths.

A fleet flies several schedules in a row, so that later ones meet it crowded, with leases and write-offs under way.
Three quarters of the fleets have the `directional` budget, and the rest `regrowing`. In two thirds of each the agents
try to collide.
"""

import dataclasses
import itertools
import random

from trials.faults.adversary import DELIVERIES, PROMPT, AdversarialFlight, Delivery, NetworkFaults

SAMPLES_PER_SCHEDULE = 8
SCHEDULES_PER_FLEET = 5
FLEET_SIZES = {2: 34, 3: 42, 4: 11, 5: 7, 6: 2, 7: 2, 8: 2}  # each with its share, in percent


def fly_schedules(seed: int) -> tuple[AdversarialFlight, list[list[str]]]:
    """Fly one seeded fleet. Return the flight, and for each of its schedules the guarantees that were broken."""
    generator = random.Random(seed)
    [size] = generator.choices(list(FLEET_SIZES), weights=list(FLEET_SIZES.values()))
    flight = AdversarialFlight(
        seed,
        size,
        graph=generator.choice(("proximity", "complete")),
        ram=seed % 3 > 0,
        rule="directional" if seed % 4 else "regrowing",
        on_silence=generator.choice(("follow", "follow", "brake")),
    )
    nodes = [*flight.formation.names, "sync"]
    agents_may_die = seed % 5 < 2

    faults = NetworkFaults()
    violations_by_schedule = []
    for _ in range(SCHEDULES_PER_FLEET):
        violations = []
        for sample in range(SAMPLES_PER_SCHEDULE):
            chance_of_change = 0.6 if sample == 0 else 0.15
            if generator.random() < chance_of_change:
                faults = _random_faults(generator, nodes, agents_may_die)
            violations += flight.sample(dataclasses.replace(faults, seed=generator.getrandbits(32)))
        violations_by_schedule.append(violations)
    return flight, violations_by_schedule


def _random_faults(generator: random.Random, nodes: list[str], agents_may_die: bool) -> NetworkFaults:
    """Return any mix of bad deliveries, cut links, isolated nodes and a dead node."""
    deliveries: list[Delivery] = [PROMPT]
    if generator.random() < 0.5:
        deliveries = generator.choices(DELIVERIES, k=generator.randint(1, 4))
        deliveries += [PROMPT] * generator.choice((0, 3, 12, 40))
    cut: set[tuple[str, str]] = set()
    if generator.random() < 0.25:
        links = list(itertools.permutations(nodes, 2))
        cut.update(generator.choices(links, k=generator.randint(1, len(nodes))))
    if generator.random() < 0.35:
        cut.update(_isolating_cuts(generator, nodes))
    down = set()
    if generator.random() < 0.25:
        down.add(generator.choice(nodes) if agents_may_die else "sync")
    return NetworkFaults(deliveries=deliveries, cut=cut, down=down)


def _isolating_cuts(generator: random.Random, nodes: list[str]) -> set[tuple[str, str]]:
    """Return the links to cut so that one or two nodes cannot send to the rest, or hear them, or either."""
    isolated = generator.sample(nodes, generator.choice((1, 1, 2)))
    rest = [node for node in nodes if node not in isolated]
    outgoing = set(itertools.product(isolated, rest))
    incoming = set(itertools.product(rest, isolated))
    return generator.choice((outgoing, incoming, outgoing | incoming))
