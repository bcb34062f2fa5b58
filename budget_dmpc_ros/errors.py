"""The package's exceptions. The command line prints any of them without a traceback and exits 2."""


class BudgetDmpcError(Exception):
    """Root of every error that this package raises on purpose."""


class ScenarioError(BudgetDmpcError):
    """A scenario that cannot be used. `key` is the path to the offending setting, where there is one."""

    inadmissible_start = False  # the file is well formed, and another start might do

    def __init__(self, message: str, key: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        self.key = key


class LaunchError(BudgetDmpcError):
    """A launch argument, parameter or remapping that cannot be used."""


class NoCertifiedStartError(BudgetDmpcError):
    """No jointly admissible first plans were found."""


class RecordError(BudgetDmpcError):
    """A run folder that cannot be written or read."""


class MissingDependencyError(BudgetDmpcError):
    """An optional part, such as ROS or Basilisk, is not installed."""
