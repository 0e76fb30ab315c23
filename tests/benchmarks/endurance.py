"""The long forms of the replay, kill and soak tests. Each raises if its promise is broken."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date
from random import Random

from tests.benchmarks import main, row
from tests.support import kills as killing
from tests.support import replay as replaying
from tests.support.brokers import Mosquitto
from tests.support.soak import soak_apart


def replay(data, scratch):
    with Mosquitto(scratch) as broker:
        received, _ = replaying.replay(data / "plants/pvod-07", date(2018, 9, 1), 36, scratch, broker.port)
    difference = replaying.largest_difference(received, scratch)
    row("committed forecasts received", len(received), "largest difference from the backtest, kW", f"{difference:.4f}")
    assert len(received) == 37 and difference <= 0.0001


def kills(data, scratch):
    for number in range(200):
        (folder := scratch / str(number)).mkdir()
        killing.one_round(killing.ACTIVITIES[number % 4], folder, Random(number))
    row("rounds that left the store whole", number + 1)


def soak(data, scratch):
    def from_day(first_day):
        (folder := scratch / str(first_day)).mkdir()
        return soak_apart(folder, first_day, 45)

    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(from_day, [date(2026, 3, 5), date(2026, 10, 1)]))
    for samples in runs:
        row(
            "MiB, threads, descriptors",
            *(cell for day in (10, 20, 30, 38, 45) for cell in (f"day {day}", *samples[day - 1])),
        )
    assert all(late <= early + 2 for samples in runs for early, late in zip(samples[9], samples[-1], strict=True))


if __name__ == "__main__":
    main(replay, kills, soak)
