"""What is pointed out beside the figures of a run's overhead."""

from deploy.scenario.notes import Note
from deploy.studies.tuning.grid import set_options


class OfTheRun(Note, frozen=True):
    """A note of the run's own, which its summary holds only as text."""

    text: str

    def sentence(self) -> str:
        return self.text

    def finding(self) -> str:
        return "The run has notes of its own, which are in schemes.csv."


class InProcess(Note, frozen=True):
    def sentence(self) -> str:
        return "It ran in one process, so its bytes are those that one connection would carry."


class RanWith(Note, frozen=True):
    setting: str

    def sentence(self) -> str:
        return f"It ran with {set_options(self.setting)}"

    def finding(self) -> str:
        return f"It ran with {self.setting}"


class Incomplete(Note, frozen=True):
    slots: int

    def sentence(self) -> str:
        return f"This run is incomplete: its record ends at slot {self.slots:,}."


class NoReportCost(Note, frozen=True):
    reason: str

    def sentence(self) -> str:
        return (
            "A report's cost comes from a run of this cell with the default scheduler, which "
            f"failed: {self.reason}."
        )


class BidsNotCounted(Note, frozen=True):
    def sentence(self) -> str:
        return (
            "Its release did not count the bids above 0. To count them, name the record's "
            "scenario.toml, which runs the cell again."
        )
