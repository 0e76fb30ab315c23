"""The simulated plant and its surroundings, with a record of what is true."""

from msgspec.structs import replace

from agent.config.loading import load_config
from agent.core.intervals import DAY, QUARTER, interval_start, iso
from agent.demo import plant
from agent.demo.world import PLANT
from agent.history.export import write_measurements
from tests.support import commands
from tests.support.brokers import Subscriber
from tests.support.faults import fill_up
from tests.support.inverters import ARRAYS, InverterRig, true_kw

METHOD = "blend"  # on so few days it is as cheap as any, and steadier
SETTINGS = {
    "models": ['["true"]', '["true", "dull"]', '["dull"]'],
    "name": ["first", "second"],
    "latitude": [43.47, 42.9],
    "gate": ["09:00", "05:00", "11:30"],
    "timezone": ["Europe/Rome", "Europe/Athens"],
    "dc_kwp": [112, 125],
    "tolerance_pct": [10, 5],
}


class World(InverterRig):
    def __init__(self, folder, broker, start):
        super().__init__(folder, broker.port, iso(start))
        self.broker, self.scada = broker, None
        self.settings = {key: values[0] for key, values in SETTINGS.items()}
        self.tells_time = True
        self.steps = []  # what has happened, for the report of a failure
        self.stops = []  # of inverters: the name, the start and the end
        self.history_since = self.last_step_at = start
        self.is_held_off = self.disk_is_full = self.started_with_wrong_clock = False
        self.weather_lost_at = 0
        self.losses_excused_until = 0  # measurements before this time may be missing, and the status has said why

    @property
    def config(self):
        now = self.settings
        self.plant = commands.PLANT.replace("43.47", str(now["latitude"])).replace("112", str(now["dc_kwp"]))
        self.plant = self.plant.replace("Europe/Rome", now["timezone"])
        self.weather = f'name = "{now["name"]}"\nmodels = {now["models"]}\nevery_min = 720'
        self.more = f'[forecast]\nmethod = "{METHOD}"\ngate = "{now["gate"]}"\ntolerance_pct = {now["tolerance_pct"]}'
        self.more += "\ndays = 2"
        return super().config

    @property
    def clock_is_right(self):
        return self.clock.now() == self.true_time

    def note(self, step):
        self.steps.append(f"{iso(self.true_time)} {step}")

    def step(self, intervals):
        self.last_step_at = self.true_time
        self.clock.advance(intervals * QUARTER)
        if self.daemon:
            self.settle()

    def subscribe(self):
        self.scada, self.retained = Subscriber(self.broker.port, "sunahead/#"), {}

    def start(self):
        if not self.daemon and not self.is_held_off:
            self.started_with_wrong_clock = not self.clock_is_right
            self.in_use = load_config(self.config)
            if self.disk_is_full:
                fill_up(self.state)
            super().start()
        return self

    def stop(self):
        if self.daemon and self.daemon.context.writer.failing:
            self.losses_excused_until = self.true_time + QUARTER
        super().stop()

    def delivered_kw(self, name, start):
        is_stopped = any(name == who and since <= start < until for who, since, until in self.stops)
        return 0 if is_stopped else true_kw(name, start)

    def plant_kw(self, start):
        return sum(self.delivered_kw(name, start) for name in ARRAYS)

    def import_earlier_days(self, days):
        """Imports the days before the history's start, and retrains, as `import` advises."""
        until = interval_start(self.history_since)
        rows = [
            replace(row, power_kw=self.plant_kw(row.time)) for row in plant.history(PLANT, until - days * DAY, until)
        ]
        write_measurements(self.folder / "history.csv", rows)
        if self.command("import", self.folder / "history.csv").status == 0:
            self.history_since = until - days * DAY
            self.command("retrain")
        self.settle()
