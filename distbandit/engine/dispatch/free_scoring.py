"""Scoring stored outputs once the budget is spent, for as long as that costs nothing."""

from distbandit.engine.dispatch.lanes import Lanes
from distbandit.runs.recorder import Recorder


class FreeScoring:
    """It begins with one output, since only trying tells whether the scorer is free."""

    def __init__(self, lanes: Lanes, recorder: Recorder) -> None:
        self._lanes, self._recorder = lanes, recorder
        self._began_at: int | None = None  # The run's pulls at that time.
        self._cost = 0.0
        self.has_left_out = False  # Some pulls would have needed a call.

    def begin(self) -> bool:
        """Take all else out of the queues, unless that is done. Say whether there is anything to go on with."""
        recorder = self._recorder
        if self._began_at is None and recorder.keeps_outputs:
            self._began_at, self._cost = recorder.count, recorder.cost
            self._lanes.keep_only(self._is_wanted)
        return self.allowed > 0

    def _is_wanted(self, ticket: int) -> bool:
        is_wanted = self._recorder.waits_for_a_score(ticket)
        self.has_left_out |= not is_wanted
        return is_wanted

    @property
    def allowed(self) -> int:
        """The outputs that may be scored at once."""
        if self._began_at is None or self._recorder.cost > self._cost * (1 + 1e-9):
            return 0
        return max(self._recorder.count - self._began_at, 1)
