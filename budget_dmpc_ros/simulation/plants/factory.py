"""Makes the plant that a scenario names."""

from collections.abc import Callable

from budget_dmpc_ros.scenario.derived.environment import reference_of
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.plants.base import Plant, PlantSetup
from budget_dmpc_ros.simulation.plants.basilisk import BasiliskPlant
from budget_dmpc_ros.simulation.plants.continuous import ContinuousPlant, OrbitingPlant
from budget_dmpc_ros.simulation.plants.nominal import NominalPlant


def _make_continuous_plant(setup: PlantSetup) -> Plant:
    return OrbitingPlant(setup) if setup.reference else ContinuousPlant(setup)


_PLANT_MAKERS: dict[str, Callable[[PlantSetup], Plant]] = {
    "nominal": NominalPlant,
    "continuous": _make_continuous_plant,
    "basilisk": BasiliskPlant,
}


def plant_setup_of(formation: Formation) -> PlantSetup:
    """Return all that the plant of a formation's vehicles is built from."""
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
    """Return the plant of a formation's vehicles. The scenario must name a simulated plant."""
    make = _PLANT_MAKERS[formation.scenario.plant.model]
    return make(plant_setup_of(formation))


def make_object_plant(formation: Formation) -> Plant | None:
    """Return a plant of the same kind for the scenario's objects, or None without any. Nothing disturbs them."""
    if not formation.objects:
        return None

    settings = formation.scenario.plant
    measurement_noise = settings.noise.model_copy(update={"acceleration": 0.0, "torque": 0.0})
    vehicle_setup = plant_setup_of(formation)
    object_setup = vehicle_setup._replace(
        vehicles=formation.objects,
        settings=settings.model_copy(update={"noise": measurement_noise}),
        pushes=(),
        faults=lambda _: (),
        seed=vehicle_setup.seed + 1,
    )
    return _PLANT_MAKERS[settings.model](object_setup)
