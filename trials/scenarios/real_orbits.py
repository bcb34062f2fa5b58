"""Formations under J2, eccentricity, drag and navigation noise, and the overrides that vary them."""

import yaml

from trials.references.hill import RelativeOrbit
from trials.scenarios.files import ScenarioFile, case_files
from trials.scenarios.transfers import TRANSFER_CASES

KEEP_CIRCLE = case_files("real_orbits")["keep_circle"]
TRAIN = case_files("real_orbits")["train"]
POOR_NAVIGATION = "plant.noise={position: 1, velocity: 0.01}"


def _into_circle_in_a_real_orbit() -> ScenarioFile:
    """Return the transfer into_circle, with the orbit, plant and vehicle of keep_circle."""
    transfer = yaml.safe_load(TRANSFER_CASES["into_circle"].read_text())
    keeping = yaml.safe_load(KEEP_CIRCLE.read_text())
    return transfer | {section: keeping[section] for section in ("world", "plant", "vehicle")}


INTO_CIRCLE = _into_circle_in_a_real_orbit()


def holding(orbit: RelativeOrbit) -> list[str]:
    """Return the overrides by which the second craft of keep_circle holds another relative orbit."""
    return [f"agents.1.{end}={{orbit: {orbit}}}" for end in ("start", "goal")]


def reference_orbit(altitude: float, eccentricity: float, inclination_deg: float) -> str:
    """Return the override that sets `world.orbit`. The `altitude` is in metres."""
    return f"world.orbit={{altitude: {altitude}, eccentricity: {eccentricity}, inclination_deg: {inclination_deg}}}"
