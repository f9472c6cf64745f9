#!/bin/bash
# A long run on Dask. This small job holds the scheduler. It submits the workers as jobs of their
# own, uses them as they come and go, and replaces those that end.
# Copy this file, edit the lines marked EDIT, and submit it with: sbatch dask.sbatch
#SBATCH --job-name=sep-dask
#SBATCH --time=04:00:00      # EDIT
#SBATCH --mem=2G
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# EDIT: activate the environment that has sep here.

python - <<'PYTHON' &
import os
import subprocess
import sys
import threading
import time

from dask_jobqueue import SLURMCluster

import sep

# EDIT: the network between the nodes, such as "ib0"; "lo" keeps the workers on this node. Whoever
# can reach the scheduler can run code as you, so on a shared network also pass security=True below.
interface = "lo"
# EDIT: the workers' jobs, and the run.
jobs, cores, walltime = 4, 8, "04:00:00"
run = dict(model="term_premium_zlb", periods=10_000_000, out="run.zarr")
look_seconds = 20


def states(cluster):
    """Of each worker job that has been submitted; None once it has ended."""
    ids = {name: job.job_id for name, job in list(cluster.workers.items()) if job.job_id}
    listed = subprocess.run(["squeue", "--me", "--noheader", "--format=%A %T"], capture_output=True)
    known = dict(map(str.split, listed.stdout.decode().splitlines()))
    return {} if listed.returncode else {name: known.get(job) for name, job in ids.items()}


def replace_ended_jobs(cluster):
    while True:
        time.sleep(look_seconds)
        for name in (name for name, state in states(cluster).items() if state is None):
            cluster.workers.pop(name, None)
        cluster.scale(jobs=jobs)


with SLURMCluster(
    n_workers=jobs * cores,
    cores=cores,
    processes=cores,
    memory=f"{cores}GB",
    walltime=walltime,
    interface=interface,
    job_extra_directives=[f"--nodelist={os.environ['SLURMD_NODENAME']}"] * (interface == "lo"),
    scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
) as cluster:
    # sep gives up after five minutes without workers, so the wait in the queue comes first.
    while set(states(cluster).values()) <= {"PENDING"}:
        time.sleep(look_seconds)
    threading.Thread(target=replace_ended_jobs, args=[cluster], daemon=True).start()
    try:
        print(sep.summarize(sep.simulate(**run, backend=cluster)))
    except (sep.SepError, KeyboardInterrupt) as stop:
        print(stop, file=sys.stderr)
        sys.exit(getattr(stop, "exit_code", 1))
PYTHON

# Nothing below needs editing. Pass SLURM's warning on, and requeue the job once the run has saved.
run=$! warned=
trap 'warned=yes; kill -USR1 "$run" 2>/dev/null' USR1 TERM
while kill -0 "$run" 2>/dev/null; do wait "$run"; done
wait "$run"
status=$?
job=$SLURM_JOB_ID
if [[ $status == 75 || ($warned && $status -gt 128) ]]; then
    # scancel sends SIGTERM too, but a job that was cancelled is no longer running.
    case $(squeue --noheader --jobs="$job" --format='%T %r') in
    RUNNING* | *TimeLimit) scontrol requeue "$job" ;;
    esac
fi
exit "$status"
