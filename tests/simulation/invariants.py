"""What must hold after each step, whatever has gone wrong."""

import json
from collections import Counter

import pytest

from agent.core.intervals import DAY, HOUR, ONE_DAY, QUARTER, day_intervals, interval_start, iso, local_day
from tests.simulation.oracle import fresh_potential
from tests.support.needs import until

# The daemon estimates the potential of a stopped inverter, and its model may be a night older.
ENERGY_TOLERANCE, ENERGY_TOLERANCE_KWH = 0.08, 40
NO_EXCUSE = {"inverter", "store-damaged", "underperformance", "broker", "backup"}  # these do not make a bid wrong


class Invariants:
    def __init__(self, world):
        self.world, self.counts = world, Counter()
        self._valid, self._polled, self._unknowable = {}, set(), set()
        self._recording = None  # which daemon has had the right time, and since when
        self._false_stamps = set()  # that the daemon has believed since the clock went wrong

    def warnings(self):
        return [problem for problem in self.world.daemon.status().problems if problem.severity != "info"]

    def ignore_committed_so_far(self):
        """The first day is committed before the history is imported."""
        self._valid = {forecast.day: forecast for forecast in self.world.committed().values()}

    def check_step(self):
        world = self.world
        self._follow_false_stamps()
        if world.daemon:
            self._check_committed()
            self._check_measurements(since=world.true_time - HOUR)
        if world.scada:
            self._check_retained()

    def check_calm(self):
        """The faults of the day are over, except for inverters that are still out."""
        world, notices = self.world, [notice.problem for notice in self.world.daemon.context.writer.notices.all]
        self._check_measurements(since=0)
        stored = world.committed()
        assert all(stored.get(str(day)) == valid for day, valid in self._valid.items()), "a committed day is lost"
        assert local_day(world.true_time - HOUR, world.in_use.zone) in self._valid, "a day has no committed forecast"
        allowed = (
            {"inverter", "underperformance"} if any(end > world.true_time - DAY for *_, end in world.stops) else ()
        )
        left = [problem for problem in self.warnings() if problem not in notices and problem.code not in allowed]
        assert not left, f"the health has not returned: {left}"

    def _follow_false_stamps(self):
        """If the clock is corrected while the daemon is off, nothing can tell it that its last stamps were false."""
        world = self.world
        if world.clock_is_right:
            self._unknowable |= set() if world.daemon else self._false_stamps
            self._false_stamps = set()
        elif world.daemon and (now := world.daemon.clock.now()):
            self._false_stamps.add(interval_start(now))

    def _check_committed(self):
        world, config = self.world, self.world.in_use
        today = local_day(world.true_time, config.zone)
        for day in (today, today + ONE_DAY):
            forecast, old = world.daemon.context.gate.committed(day), self._valid.get(day)
            if old and old.times != day_intervals(day, config.zone):
                old = None
                del self._valid[day]
            if old:
                assert forecast == old or self._has_warned({"clock"}), f"the committed forecast for {day} has changed"
            elif config.gate(day) <= world.true_time:
                assert forecast or self.warnings(), f"{day} is not committed, and the status is ok"
                is_in_zone = forecast and forecast.times == day_intervals(day, config.zone)
                assert is_in_zone or self.warnings(), f"{day} is committed in another time zone, and the status is ok"
                if is_in_zone and world.clock_is_right:
                    self._valid[day] = forecast
                    self._compare_with_a_fresh_agent(forecast)
        if world.clock_is_right and world.daemon.clock.now():
            early = [day for day in world.committed() if day > str(today + ONE_DAY)]
            assert not early or world.daemon.context.writer.failing, f"{early} is committed before its gate"

    def _has_warned(self, codes):
        return any(problem.code in codes for problem in self.warnings())

    def _compare_with_a_fresh_agent(self, forecast):
        world = self.world
        # Until backfill has replaced a lost weather issue, the notice of damage is the warning that is due.
        no_excuse = NO_EXCUSE - ({"store-damaged"} if world.weather_lost_at > world.true_time - 3 * DAY else set())
        if any(problem.code not in no_excuse for problem in self.warnings()) or forecast.issued > world.true_time:
            self.counts["warned"] += 1
            return
        self.counts["compared"] += 1
        fresh = fresh_potential(world, forecast.day)
        right_kwh = sum(kw * share for kw, share in zip(fresh.power_kw, forecast.available, strict=True)) / 4
        right = pytest.approx(right_kwh, rel=ENERGY_TOLERANCE, abs=ENERGY_TOLERANCE_KWH)
        assert (forecast.basis, forecast.energy_kwh) == (fresh.basis, right), (
            f"{forecast.day}: {forecast.energy_kwh} kWh ({forecast.basis}), where a fresh agent has {right_kwh:.0f}"
        )
        stops = [(since, end) for _, since, end in world.stops if end > world.true_time - DAY]
        if not stops or any(since < world.true_time - DAY and end > world.true_time for since, end in stops):
            assert (min(forecast.available) < 1) == bool(stops), f"{forecast.day} has the wrong availability"

    def _check_measurements(self, since):
        world, clock = self.world, self.world.daemon.clock
        if world.started_with_wrong_clock and not world.clock_is_right and clock.now():
            assert self.warnings() or abs(clock.now() - world.true_time) < QUARTER / 2 or self._is_unwitnessed()
            self._unknowable |= {interval_start(clock.now()) + n * QUARTER for n in (-1, 0, 1)}
        if not world.clock_is_right or not clock.now():
            self._recording = None
            return
        if not self._recording or self._recording[0] is not world.daemon:
            self._recording = world.daemon, world.true_time
        if self._recording[1] < world.last_step_at:
            self._polled.add(int(world.last_step_at))
        if world.daemon.context.writer.failing:
            return
        rows = {row.time: row for row in world.read(lambda store: store.measurements(int(since)))}
        for time in rows.keys() - self._unknowable:
            kw = rows[time].power_kw
            is_true = time <= world.true_time and (kw is None or abs(kw - world.plant_kw(time)) < 0.05)
            assert is_true, f"{iso(time)} has {kw} kW, but the plant gave {world.plant_kw(time):.2f}"
        self._polled -= set(range(int(world.losses_excused_until) - DAY, int(world.losses_excused_until), QUARTER))
        lost = {time for time in self._polled if time >= since} - rows.keys() - self._unknowable
        assert not lost, f"the measurements of {sorted(map(iso, lost))} are lost"

    def _is_unwitnessed(self):
        """A wrong time at the start shows only at the next fetch."""
        return any(
            source.due(self.world.clock.now()) > self.world.clock.now()
            for source in self.world.daemon.context.weather.sources
        )

    def _check_retained(self):
        """Messages take a moment, so the faults are looked for until none is left."""
        faults, messages, retained = [], self.world.scada.messages, self.world.retained

        def has_none():
            while messages:
                message = messages.pop(0)
                retained[message.topic.split("/", 2)[2]] = json.loads(message.payload or "null")
            faults[:] = self._retained_faults(retained)
            return not faults

        try:
            until(has_none, 20)
        finally:
            assert not faults, faults

    def _retained_faults(self, retained):
        world, status = self.world, retained.get("status") or {}
        if not world.daemon:
            yield from ["it is off, but shown as online"] * bool(status.get("online"))
            return
        if not status.get("online"):
            yield "it is on, but not shown as online"
        if not world.clock_is_right or status.get("health") == "failing":
            return
        now, zone = world.true_time, world.in_use.zone
        today, tomorrow = (str(local_day(now, zone) + n * ONE_DAY) for n in (0, 1))
        dates = {"forecast/today": [today], "forecast/day-ahead": [tomorrow], "forecast/committed": [today, tomorrow]}
        if retained.get("value/updated") != now:
            yield "the values are old"
        yield from (
            f"{name} is old"
            for name, right in dates.items()
            if retained.get(name) and retained[name]["date"] not in right
        )
        if (
            retained.get("value/measured_kw") is not None
            and not now - HOUR <= (retained.get("value/measured_at") or 0) <= now
        ):
            yield "measured_kw is old"
        if retained.get("value/stale") == 0 and (retained.get("value/weather_age_s") or 0) > DAY:
            yield "old weather is not marked as stale"
