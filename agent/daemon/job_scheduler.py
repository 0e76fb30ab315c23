"""Deciding when the worker runs, and keeping its latest result."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from threading import Lock, RLock
from typing import Literal

import msgspec
from msgspec.structs import replace

from agent import __version__
from agent.config.fingerprints import checksum, forecast_fingerprint, model_fingerprint
from agent.config.settings import Config
from agent.core.backoff import backoff_s
from agent.core.errors import SunaheadError
from agent.core.intervals import DAY, HOUR, ONE_DAY, date_range, local_day, local_time_to_epoch
from agent.core.problems import Problem, ProblemCode
from agent.core.progress import OnProgress, ignore_progress
from agent.core.records import MAX_DAYS_AHEAD, WeatherIssue
from agent.daemon.outages import DeclaredOutages
from agent.daemon.store_writer import StoreWriter
from agent.daemon.weather_fetcher import WeatherFetcher
from agent.live.fallback import fallback_forecast
from agent.live.outlook import Outlook
from agent.store.database import SAVED_RESULT
from agent.store.model_files import MODEL, promote_model, remove_candidates, remove_models, roll_back_model
from agent.worker.protocol import Job, JobResult
from agent.worker.runner import JobError, WorkerRunner

log = logging.getLogger(__name__)

FIRST_RETRY_S, MAX_RETRY_S = 30, 2 * HOUR
RECENT_S = 12 * HOUR


JobKind = Literal["retrain", "forecast"]


class SavedResult(msgspec.Struct):
    """The worker's last result, and what it was made from. It is stored, so its field names must not change."""

    inputs: int = 0  # the checksum of the version, the settings, the day, the weather and the model file
    trained_at: int = 0  # the Unix time of the last retrain; 0 makes one due at once
    kept_because: str | None = None  # why that retrain brought no new model
    result: JobResult | None = None
    forecast_fingerprint: int | None = None  # None in format 1
    model_fingerprint: int | None = None


class _RetryState(msgspec.Struct):
    cause: str
    failures: int
    retry_at: int


class JobScheduler:
    """Runs one worker job at a time: a retrain each night, and a forecast whenever its inputs change."""

    def __init__(
        self,
        config: Config,
        writer: StoreWriter,
        weather: WeatherFetcher,
        outages: DeclaredOutages,
        now: Callable[[], int],
    ) -> None:
        self._plant = config.plant
        self._writer = writer
        self._weather, self._outages = weather, outages
        self._now = now
        self._runner = WorkerRunner(config.service.worker_timeout_s)
        self._one_job, self._joining = RLock(), Lock()
        self._retraining: Future[JobResult] | None = None
        self._listeners: list[OnProgress] = []
        self._retries: dict[JobKind, _RetryState] = {}
        self._filled_outlook: tuple[object, Outlook] | None = None
        self._sources = config.weather_sources
        self._forecast_fingerprint = forecast_fingerprint(config, self._sources)
        self._model_fingerprint = model_fingerprint(config, self._sources)
        saved = writer.load_state(SAVED_RESULT, SavedResult)
        self.saved = (
            saved if saved and saved.forecast_fingerprint in (None, self._forecast_fingerprint) else SavedResult()
        )
        if self.saved.model_fingerprint != self._model_fingerprint:
            self.saved.trained_at = 0

    @property
    def result(self) -> JobResult | None:
        return self.saved.result

    @property
    def failing(self) -> bool:
        """Whether the last job of either kind failed."""
        return bool(self._retries)

    def outlook(self, now: int) -> Outlook:
        """The worker's outlook from today on. A day that it lacks gets the fallback forecast."""
        today, result = local_day(now, self._plant.zone), self.result
        known = result.outlook if result else Outlook([], self._plant.capacity_kw)
        if self._filled_outlook is None or self._filled_outlook[0] != (today, known):
            padded = [
                known.day(day) or fallback_forecast(self._plant, day, now)
                for day in date_range(today, today + MAX_DAYS_AHEAD * ONE_DAY)
            ]
            self._filled_outlook = (today, known), replace(known, days=padded)
        return self._filled_outlook[1]

    def is_current(self, now: int) -> bool:
        """Whether the last result was made today, from the newest weather and the model in use."""
        return self.saved.inputs == self._inputs(now)

    def has_recent_forecast(self, now: int) -> bool:
        """Whether the last result is for the present settings, and only hours old."""
        fits = self.saved.model_fingerprint == self._model_fingerprint and self.saved.trained_at
        return bool(fits and self.result and any(0 <= now - day.issued < RECENT_S for day in self.result.outlook.days))

    def next_retrain(self, now: int) -> int:
        """The Unix time of the next nightly retrain. It lies in the past if one is overdue."""
        trained = self.saved.trained_at if self.saved.trained_at < now + DAY else 0
        zone, day = self._plant.zone, local_day(trained, self._plant.zone)
        due = min(
            t
            for d in (day, day + ONE_DAY)
            if (t := local_time_to_epoch(d, self._plant.forecast.retrain_at, zone)) > trained
        )
        return self._retry_at("retrain") if "retrain" in self._retries else due

    def next_due(self, now: int) -> int:
        """The Unix time of the next retrain, or of the next retry if that is sooner."""
        return min(self.next_retrain(now), self._retry_at("forecast") or now + DAY)

    def work_due(self) -> None:
        """Runs the retrain if it is due, and then a forecast if any of its inputs has changed."""
        with suppress(JobError):
            if self.next_retrain(self._now()) <= self._now():
                self.retrain()
        with suppress(JobError):
            if self._retry_at("forecast") <= self._now():
                self.refresh()

    def refresh(self) -> None:
        """Runs a forecast job, unless the last result is current."""
        with self._one_job:
            if not self.is_current(self._now()):
                self._run("forecast", ignore_progress)

    def retrain(self, on_progress: OnProgress | None = None) -> JobResult:
        """Retrain now, or join the retrain under way."""
        with self._joining:
            joined = self._retraining is not None
            future = self._retraining = self._retraining or Future()
            self._listeners += [on_progress] if on_progress else []
        if joined and on_progress:
            on_progress("Joining the retrain under way", 0)
        if not joined:
            try:
                with self._one_job:
                    future.set_result(self._run("retrain", self._tell_listeners))
            except Exception as error:
                future.set_exception(error)
            finally:
                with self._joining:
                    self._retraining, self._listeners = None, []
        return future.result()

    def roll_back(self, on_progress: OnProgress) -> JobResult:
        """Puts the previous model back in use, and forecasts with it."""
        with self._one_job:
            try:
                roll_back_model(self._writer.folder)
            except OSError as error:
                raise SunaheadError(f"The model could not be restored: {error.strerror}.") from None
            self.saved.kept_because = None
            return self._run("forecast", on_progress)

    def history_changed(self, needs_retrain: bool = False) -> None:
        """Makes a forecast job due, and a retrain too if there is no model yet."""
        with self._one_job:  # wait for a running job: it has read the old history
            if needs_retrain or not (self.result and self.result.model):
                self.saved.trained_at = 0
            self.saved.inputs = 0
            self._writer.save_state(SAVED_RESULT, self.saved)

    def forget_models(self) -> None:
        """Deletes the models, which have learned from a history that was wrong, and makes a retrain due."""
        with self._one_job, suppress(OSError):
            self.history_changed(needs_retrain=True)
            remove_models(self._writer.folder)

    def forget_after(self, now: float) -> None:
        """Drops a result that was made by a clock which ran ahead, and makes a retrain due."""
        is_false = self.result and any(day.issued > now for day in self.result.outlook.days)
        self.saved = SavedResult() if is_false else replace(self.saved, trained_at=0)
        self._filled_outlook = None
        self._writer.save_state(SAVED_RESULT, self.saved)

    def problems(self) -> list[Problem]:
        problems = list(self.result.problems) if self.result else []
        for kind, retry in list(self._retries.items()):
            remedy = "Sunahead keeps the last forecast and tries again. If this lasts, check memory, disk and log."
            problems.append(Problem(ProblemCode.WORKER, f"The {kind} failed: {retry.cause}.", remedy))
        is_explained = "retrain" in self._retries or any(problem.code == ProblemCode.MODEL for problem in problems)
        if (reason := self.saved.kept_because) and self.result and not is_explained:
            if self.result.model:
                remedy = "Check that the recent measurements are right. The next retrain tries again."
                problems.append(Problem(ProblemCode.RETRAIN, f"The old model stays in use: {reason}.", remedy))
            else:
                remedy = "Sunahead learns by itself within a few days, or at once after `sunahead import`."
                problems.append(Problem(ProblemCode.LEARNING, f"There is no model yet: {reason}.", remedy, "info"))
        return problems

    def stop(self) -> None:
        self._runner.abort()

    def _run(self, kind: JobKind, on_progress: OnProgress) -> JobResult:
        now, weather = self._now(), self._weather.archive.newest
        job = Job(self._outages.plant, str(self._writer.folder), now, kind == "retrain", weather, self._sources)
        try:
            result = self._runner.run(job, on_progress)
            if self._writer.mend(result.damaged_rows):
                result = self._runner.run(job, on_progress)
            self._update_model_files(result)
        except JobError as error:
            self._note_failure(kind, error)
            raise
        finally:
            remove_candidates(self._writer.folder)
        self._retries.pop("forecast", None)
        if result.unsaved:
            self._note_failure("retrain", JobError(str(result.kept_because)))
        else:
            self._retries.pop(kind, None)
        old, fingerprints = self.saved, (self._forecast_fingerprint, self._model_fingerprint)
        saved = SavedResult(self._inputs(now, weather), old.trained_at, old.kept_because, result, *fingerprints)
        if job.retrain or result.models_outdated or result.kept_because:
            saved.trained_at, saved.kept_because = 0 if result.unsaved else now, result.kept_because
            log.info("retrain: %s", result.kept_because or f"new model {result.model and result.model.id}")
        elif result.model_unusable or (old.result and old.result.model and not result.model):
            saved.trained_at = 0
        self.saved = saved
        self._writer.save_state(SAVED_RESULT, saved)
        return result

    def _update_model_files(self, result: JobResult) -> None:
        if result.models_outdated:
            with suppress(OSError):
                remove_models(self._writer.folder)
        if result.candidate:
            try:
                promote_model(Path(result.candidate), keep_current=not result.model_unusable)
            except OSError as error:
                raise JobError(f"the new model could not be saved: {error.strerror}") from None

    def _note_failure(self, kind: JobKind, error: JobError) -> None:
        failures = self._retries[kind].failures + 1 if kind in self._retries else 1
        wait_s = int(backoff_s(failures, FIRST_RETRY_S, MAX_RETRY_S))
        self._retries[kind] = _RetryState(str(error), failures, self._now() + wait_s)
        log.warning("%s failed, next try in %d s: %s", kind, wait_s, error)
        if error.store_damaged:
            self._writer.check(known_damaged=True)

    def _retry_at(self, kind: JobKind) -> int:
        """When a failed job may run again, or 0. A time too far ahead was set by a wrong clock."""
        retry = self._retries.get(kind)
        return retry.retry_at if retry and retry.retry_at <= self._now() + MAX_RETRY_S else 0

    def _tell_listeners(self, step: str, done: float) -> None:
        for listener in list(self._listeners):
            with suppress(OSError):  # a technician who hangs up does not cancel the retrain
                listener(step, done)

    def _inputs(self, now: int, weather: list[WeatherIssue] | None = None) -> int:
        model = None
        with suppress(OSError):
            facts = (self._writer.folder / MODEL).stat()
            model = facts.st_size, facts.st_mtime_ns
        issued = sorted((i.source, i.issued) for i in (self._weather.archive.newest if weather is None else weather))
        return checksum([__version__, self._plant, local_day(now, self._plant.zone), issued, model])
