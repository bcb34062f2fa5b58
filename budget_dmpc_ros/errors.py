"""The package's exceptions. The command line prints any of them without a traceback and exits 2."""


class BudgetDmpcError(Exception):
    """The base class of every error that this package raises on purpose."""


class ScenarioError(BudgetDmpcError):
    """The error for a scenario that cannot be used.

    Attributes:
        key: The path to the offending setting, where there is one.
        inadmissible_start: Whether the file is well formed and only its start is at fault, so that another might do.
    """

    inadmissible_start = False

    def __init__(self, message: str, key: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        self.key = key


class LaunchError(BudgetDmpcError):
    """The error for a launch argument, ROS parameter or remapping that cannot be used."""


class NoCertifiedStartError(BudgetDmpcError):
    """The error for a scenario in which no first plans were found that keep all the constraints together."""


class RecordError(BudgetDmpcError):
    """The error for a run folder that cannot be written or read, or for bytes that are not a valid packet."""


class ClientError(BudgetDmpcError):
    """The error for a running formation that a client cannot reach, or that refuses a service."""


class MissingDependencyError(BudgetDmpcError):
    """The error for a package that is needed and is missing or too old, such as ROS or Basilisk."""
