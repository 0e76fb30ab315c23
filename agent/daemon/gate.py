"""The gate: the daily deadline at which tomorrow's forecast is committed, once and for good."""

import logging
from collections.abc import Callable, Mapping
from datetime import date

from msgspec.structs import replace

from agent.config.settings import Plant
from agent.core.intervals import DAY, ONE_DAY, QUARTER, date_range, day_intervals, local_day
from agent.core.problems import Problem, ProblemCode
from agent.core.records import DayForecast
from agent.daemon.job_scheduler import JobScheduler
from agent.daemon.store_writer import StoreWriter
from agent.daemon.weather_fetcher import WeatherFetcher
from agent.store.reserve import read_reserve, write_reserve

log = logging.getLogger(__name__)

GRACE_S = QUARTER  # a commit later than this after the gate is marked as late
NETWORK_WAIT_S = 60  # after a power cut the network often returns last
CATCH_UP_WAIT_S = 300


class Gate:
    """Decides when a day's forecast is committed, and keeps the committed ones.

    `is_backfilling` says whether old weather forecasts are still to be asked for at a Unix time.
    """

    def __init__(
        self,
        plant: Plant,
        writer: StoreWriter,
        weather: WeatherFetcher,
        scheduler: JobScheduler,
        is_backfilling: Callable[[int], bool],
    ) -> None:
        self._plant, self._writer, self._weather, self._scheduler = plant, writer, weather, scheduler
        self._is_backfilling = is_backfilling
        # These two hold the truth also while the store cannot be written.
        self._known: dict[date, DayForecast] = {}  # today's and tomorrow's
        self._void: list[DayForecast] = []
        self._reserve = read_reserve(writer.folder)

    def committed(self, day: date) -> DayForecast | None:
        """The forecast that was committed for a local day."""
        return self._known.get(day) or next(iter(self._stored(day, day)), None)

    def pending_day(self, now: float) -> date | None:
        """The day of the last gate, if that has passed without a commit. It does not read the store."""
        tomorrow = local_day(now, self._plant.zone) + ONE_DAY
        day = tomorrow if now >= self._plant.gate(tomorrow) else tomorrow - ONE_DAY
        return None if day in self._known else day

    def load(self, now: float) -> None:
        """Reads today's and tomorrow's forecasts. One that was committed in another time zone becomes void."""
        zone, known = self._plant.zone, {}
        today = local_day(now, zone)
        for forecast in self._reserve or ():
            if (
                self._plant.gate(forecast.day) <= now
                and forecast not in self._void
                and not self.committed(forecast.day)
            ):
                self._commit(forecast)
        for forecast in filter(None, map(self.committed, (today, today + ONE_DAY))):
            if forecast.times == day_intervals(forecast.day, zone):
                known[forecast.day] = forecast
                continue
            self._make_void(forecast, "committed in another time zone")
            message = f"The forecast for {forecast.day} was committed in another time zone, and is void."
            remedy = "Tell whoever bids on it. The day is committed anew."
            self._writer.notices.add(Problem(ProblemCode.CONFIG, message, remedy), DAY)
        self._known = known

    def commit_due(self, now: int, forecasts: Mapping[date, DayForecast], up_since: float) -> bool:
        """Commits today and tomorrow, if their gates have passed. Returns whether anything was committed.

        Shortly after `up_since`, it waits for the worker, unless it is on time and has a recent forecast.
        """
        self.load(now)
        today, before = local_day(now, self._plant.zone), len(self._known)
        for day in date_range(today, today + ONE_DAY):
            gate = self._plant.gate(day)
            late = up_since > gate or now > gate + GRACE_S
            if day not in self._known and gate <= now and day in forecasts:
                is_ready = not late and self._scheduler.has_recent_forecast(now)
                if is_ready or self._has_caught_up(now, now - up_since):
                    timezone = self._plant.site.timezone
                    self._commit(replace(forecasts[day], late=late, timezone=timezone, committed_at=now))
        if (unstored := list(self._known.values()) if self._writer.failing else []) != self._reserve:
            self._reserve = unstored
            write_reserve(self._writer.folder, unstored)
        return len(self._known) > before

    def void_early_commits(self, now: float, reason: str) -> list[date]:
        """Voids the forecasts that a clock which ran ahead has committed before their gate, and returns their days.

        One that was committed in the true past stays, even if the gate has since been moved to a later hour.
        """
        stored = {day.day: day for day in self._stored(local_day(now, self._plant.zone), date.max)}
        early = [
            forecast
            for day, forecast in (stored | self._known).items()
            if self._plant.gate(day) > now and (forecast.committed_at is None or forecast.committed_at > now)
        ]
        for forecast in early:
            self._make_void(forecast, reason)
        return sorted(forecast.day for forecast in early)

    def _stored(self, first: date, last: date) -> list[DayForecast]:
        return [day for day in self._writer.read(lambda store: store.committed(first, last)) if day not in self._void]

    def _has_caught_up(self, now: int, up_s: float) -> bool:
        """Whether the forecast is as good as it will soon be."""
        scheduler = self._scheduler
        has_weather = not self._is_backfilling(now) and all(
            source.due(now) > now and (up_s > NETWORK_WAIT_S or not source.fetch_state.error)
            for source in self._weather.sources
        )
        is_fresh = scheduler.failing or (scheduler.is_current(now) and scheduler.next_retrain(now) > now)
        return (has_weather and is_fresh) or up_s > CATCH_UP_WAIT_S

    def _commit(self, forecast: DayForecast) -> None:
        self._writer.write(object(), lambda store: store.commit_forecast(forecast), is_vital=True)
        self._known = self._known | {forecast.day: forecast}
        late = ", late" if forecast.late else ""
        log.info("committed %s: %.1f kWh, %s%s", forecast.day, forecast.energy_kwh, forecast.basis, late)

    def _make_void(self, forecast: DayForecast, reason: str) -> None:
        self._writer.write(object(), lambda store: store.void_forecast(forecast.day, reason), is_vital=True)
        self._void += [forecast] if self._writer.failing else []
        self._known = {day: other for day, other in self._known.items() if day != forecast.day}
