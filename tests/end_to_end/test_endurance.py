import os
import subprocess
import sys
from datetime import date
from random import Random

import pytest

from tests.support.needs import ROOT
from tests.support.soak import soak

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("first_day", [date(2026, 3, 25), date(2026, 10, 21)])
def test_a_week_of_every_fault_across_a_clock_change(tmp_path, first_day):
    (_, threads, descriptors), *_, (_, last_threads, last_descriptors) = soak(
        tmp_path, first_day, 8, Random(first_day.month)
    )
    assert last_threads <= threads + 2 and last_descriptors <= descriptors + 2


def test_the_parsers_under_long_fuzzing():
    command = [sys.executable, "-m", "pytest", "-q", "-k", "test_fuzz", "--hypothesis-seed=1"]
    subprocess.run(command, cwd=ROOT, env=os.environ | {"HYPOTHESIS_PROFILE": "fuzz"}, check=True)
