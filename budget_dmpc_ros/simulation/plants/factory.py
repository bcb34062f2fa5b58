"""Makes the plant that a scenario names."""

from collections.abc import Callable

from budget_dmpc_ros.scenario.derived.environment import reference_of
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.plants.base import Bodies, Plant
from budget_dmpc_ros.simulation.plants.basilisk import BasiliskPlant
from budget_dmpc_ros.simulation.plants.continuous import ContinuousPlant, OrbitingPlant
from budget_dmpc_ros.simulation.plants.nominal import NominalPlant

_PLANTS: dict[str, Callable[[Bodies], Plant]] = {
    "nominal": NominalPlant,
    "continuous": lambda bodies: OrbitingPlant(bodies) if bodies.reference else ContinuousPlant(bodies),
    "basilisk": BasiliskPlant,
}


def bodies_of(formation: Formation) -> Bodies:
    """What a plant is given."""
    scenario = formation.scenario
    return Bodies(
        vehicles=formation.vehicles,
        settings=scenario.plant,
        shoves=formation.timetable.shoves,
        faults=formation.timetable.vehicle_faults,
        misleads=bool(scenario.faults.sensor or scenario.plant.sensor_rate or scenario.plant.command_delay),
        max_rate=scenario.vehicle.max_angular_rate,
        seed=scenario.seed,
        chart=formation.terms.chart,
        reference=reference_of(scenario.world) if scenario.world.orbit else None,
    )


def make_plant(formation: Formation) -> Plant:
    """The scenario's plant must be a simulated one."""
    return _PLANTS[formation.scenario.plant.model](bodies_of(formation))


def make_objects(formation: Formation) -> Plant | None:
    """A plant of the same kind for the scenario's objects, if it has any. Nothing disturbs them."""
    if not formation.objects:
        return None
    bodies, settings = bodies_of(formation), formation.scenario.plant
    noise = settings.noise.model_copy(update={"acceleration": 0.0, "torque": 0.0})
    return _PLANTS[settings.model](
        bodies._replace(
            vehicles=formation.objects,
            settings=settings.model_copy(update={"noise": noise}),
            shoves=(),
            faults=lambda _: (),
            seed=bodies.seed + 1,
        )
    )
