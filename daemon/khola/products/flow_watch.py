"""Looking for flows in the newest data, without waiting for a window to close."""

from khola.core.times import SECOND_NS, floor_to
from khola.methods.flows.sighting import LOOK_EVERY_S
from khola.products.flow_levels import STEP_NS, WINDOW_NS
from khola.products.flow_task import SightingTask
from khola.store import coverage


class Watch:
    """It remembers only how far each channel is measured, so a new one takes up where the last left off."""

    def __init__(self, task: SightingTask) -> None:
        self._task = task
        self._measured_ns: dict[str, int] = {}

    def turn(self) -> None:
        task = self._task
        now_ns = floor_to(coverage.network_time_ns(task.store) or 0, STEP_NS)
        if (news_ns := self._measure(now_ns)) is None:
            return
        if news_ns >= floor_to(now_ns, LOOK_EVERY_S * SECOND_NS):
            return  # It bears only on a moment that is still to come.
        # A late station's news may change moments that were looked at without it.
        seen = task.look((max(news_ns, now_ns - WINDOW_NS), now_ns))
        earlier = task.live()
        times_s = {each.time_s for each in earlier}
        if fresh := [each for each in seen if each.time_s not in times_s]:
            task.save_live(earlier + fresh)

    def _measure(self, now_ns: int) -> int | None:
        """Store the levels of the newly completed steps, and give the start of the first."""
        levels, measured = self._task.levels, []
        for channel in levels.channels():
            start_ns = max(self._measured_ns.get(channel.code, 0), now_ns - 2 * WINDOW_NS)
            end_ns = min(floor_to(channel.newest_ns, STEP_NS), now_ns)
            while start_ns < end_ns:
                stop_ns = min(end_ns, floor_to(start_ns, WINDOW_NS) + WINDOW_NS)
                measured.append((channel.code, start_ns, levels.measure(channel.code, (start_ns, stop_ns))))
                start_ns = self._measured_ns[channel.code] = stop_ns
        if not measured:
            return None
        with levels.store.transaction():
            for entry in measured:
                levels.save(*entry)
        return min(start_ns for _, start_ns, _ in measured)
