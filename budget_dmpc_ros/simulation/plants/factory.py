"""Makes the plant that a scenario names."""

from collections.abc import Callable

from budget_dmpc_ros.scenario.derived.environment import reference_of
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.plants.base import Plant, PlantSetup
from budget_dmpc_ros.simulation.plants.basilisk import BasiliskPlant
from budget_dmpc_ros.simulation.plants.continuous import ContinuousPlant, OrbitingPlant
from budget_dmpc_ros.simulation.plants.nominal import NominalPlant

_PLANTS: dict[str, Callable[[PlantSetup], Plant]] = {
    "nominal": NominalPlant,
    "continuous": lambda bodies: OrbitingPlant(bodies) if bodies.reference else ContinuousPlant(bodies),
    "basilisk": BasiliskPlant,
}


def plant_setup_of(formation: Formation) -> PlantSetup:
    """What a plant is given."""
    scenario = formation.scenario
    return PlantSetup(
        vehicles=formation.vehicles,
        settings=scenario.plant,
        pushes=formation.timetable.pushes,
        faults=formation.timetable.vehicle_faults,
        has_sensor_effects=bool(scenario.faults.sensor or scenario.plant.sensor_rate or scenario.plant.command_delay),
        max_rate=scenario.vehicle.max_angular_rate,
        seed=scenario.seed,
        chart=formation.problem.chart,
        reference=reference_of(scenario.world) if scenario.world.orbit else None,
    )


def make_plant(formation: Formation) -> Plant:
    """The scenario's plant must be a simulated one."""
    return _PLANTS[formation.scenario.plant.model](plant_setup_of(formation))


def make_object_plant(formation: Formation) -> Plant | None:
    """A plant of the same kind for the scenario's objects, if it has any. Nothing disturbs them."""
    if not formation.objects:
        return None
    bodies, settings = plant_setup_of(formation), formation.scenario.plant
    noise = settings.noise.model_copy(update={"acceleration": 0.0, "torque": 0.0})
    return _PLANTS[settings.model](
        bodies._replace(
            vehicles=formation.objects,
            settings=settings.model_copy(update={"noise": noise}),
            pushes=(),
            faults=lambda _: (),
            seed=bodies.seed + 1,
        )
    )
