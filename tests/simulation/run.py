"""One seed's life: each day draws up to five faults, which overlap, and ends with some calm hours."""

import gc
import json
import os
import subprocess
import sys
import threading
from collections import defaultdict
from contextlib import ExitStack
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path
from random import Random
from unittest.mock import patch

from agent.core.intervals import DAY, QUARTER, midnight
from agent.demo import plant
from agent.demo.world import PLANT
from tests.simulation.faults import FAULTS, clock_step, config_edit
from tests.simulation.invariants import Invariants
from tests.simulation.world import World
from tests.support.brokers import Mosquitto
from tests.support.faults import small_disk
from tests.support.inverters import whole_kw
from tests.support.needs import ROOT, resident_mib
from tests.support.quick_worker import quick_worker

STEPS_PER_DAY, CALM_FROM = 96, 80
FIRST_DAYS = [date(2026, 3, 24), date(2026, 6, 1), date(2026, 10, 20)]  # two lie before a change of the clocks


def simulate(folder, seed, days):
    """Raises an error with the seed and the steps if an invariant breaks. Returns some counts."""
    random = Random(seed)
    start = midnight(FIRST_DAYS[seed % len(FIRST_DAYS)] + timedelta(random.randrange(4)), PLANT.zone)
    with ExitStack() as stack:
        stack.enter_context(quick_worker())
        stack.enter_context(patch("agent.worker.job.DAYS_AHEAD", 3))  # no invariant looks further, and it saves time
        stack.enter_context(patch("agent.forecasting.models.forest.TREES", 18))
        stack.enter_context(
            patch.multiple("agent.publish.connection", FIRST_RETRY_S=0.02, MAX_RETRY_S=0.1, MIN_STEADY_S=0)
        )
        stack.enter_context(small_disk(folder / "state", "24m"))
        world = stack.enter_context(World(folder, stack.enter_context(Mosquitto(folder)), start))
        world.subscribe()
        stack.callback(lambda: world.scada and world.scada.__exit__())
        invariants, resources = Invariants(world), []
        try:
            world.start().import_earlier_days(12)
            invariants.ignore_committed_so_far()
            for _ in range(days):
                _live_a_day(world, invariants, random)
                resources.append(_resources(world))
            _check_recovery(world, invariants)
        except Exception as error:
            raise AssertionError("\n".join([f"Seed {seed}: {error}", "The steps were:", *world.steps])) from error
    return {"steps": len(world.steps), **invariants.counts, "resources": resources}


def simulate_apart(seed, days, *faults):
    """In a process of its own, with one heap as in the daemon, so that its memory can be followed.

    `faults` are keys of `REMOVED_FIXES`.
    """
    command = [sys.executable, "-m", "tests.simulation", str(seed), str(days), *faults]
    environment = os.environ | {"MALLOC_ARENA_MAX": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def _live_a_day(world, invariants, random):
    changes = defaultdict(list)  # a fault's generator is advanced at its first step, and again at its last
    for fault in dict.fromkeys(random.choices([*FAULTS, config_edit, clock_step], k=random.randrange(6))):
        first = random.choice([random.randrange(CALM_FROM - 1), random.randrange(30, 37)])  # often just before the gate
        running = fault(world, random)
        changes[first].append((f"{fault.__name__} begins", running))
        changes[random.randrange(first + 1, CALM_FROM)].append((f"{fault.__name__} ends", running))
    day_start = int(world.true_time)
    steps = [n for n in range(STEPS_PER_DAY) if n in changes or n % 8 == 0 or whole_kw(day_start + n * QUARTER)]
    for step, following in pairwise([*steps, STEPS_PER_DAY]):  # the night passes in longer steps
        for name, running in changes[step]:
            world.note(name)
            next(running, None)
            if world.daemon:
                world.settle()
            invariants.check_step()
        world.step(following - step)
        invariants.check_step()
    invariants.check_calm()


def _check_recovery(world, invariants):
    """Notices of past faults are shown for up to a week."""
    world.run(4)  # a damaged record is noticed only when it is read, at the latest by the night's retrain
    world.note("eight days pass")
    world.stop()
    world.clock.advance(8.5 * DAY)
    world.start().run(0.5)
    assert not invariants.warnings(), f"the health has not returned: {invariants.warnings()}"


def _resources(world):
    """Threads, open files and MiB. What the simulated world remembers is not the daemon's."""
    world.weather_calls.clear()
    plant._knot.cache_clear()
    gc.collect()
    return threading.active_count(), len(list(Path("/proc/self/fd").iterdir())), resident_mib()
