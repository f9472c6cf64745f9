"""A user's script, with no `__main__` guard: job.py MODEL CALLS, where CALLS is a JSON list.

It makes tasks and chunks small, and prints its progress slowly, so that a test can step in.
"""

import json
import signal
import sys
import time

import sep
from sep.engine import cost
from sep.results.store import manifest
from sep.simulation import schedule, segments
from sep.workers import dispatch

cost.TASK_VALUES = 3500
schedule.LEAST_GAIN_SECONDS = 0
dispatch.WORKER_START_SECONDS = 1e-12
cost._LEAD_INS_A_SEGMENT = 8
manifest.CHUNK_VALUES = 1024
meets = segments.meets


def seam(*arguments):
    print("seam", flush=True)
    return meets(*arguments)


def progress(done, total):
    print(done, flush=True)
    time.sleep(pause)


segments.meets = seam
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
for call in json.loads(sys.argv[2]):
    pause = call.pop("pause", 0)
    try:
        model = sep.load(sys.argv[1], parameters=call.pop("parameters", None))
        sep.simulate(model, progress=progress, order=0, horizon=2, **call)
    except (sep.SepError, KeyboardInterrupt) as stop:
        print(stop, file=sys.stderr)
        sys.exit(getattr(stop, "exit_code", 1))
    print("done", flush=True)
