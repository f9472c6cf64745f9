#!/bin/bash
# A sweep as a job array: each job takes a share of the cells, and all fill one store.
# Copy this file, edit the lines marked EDIT, and submit it with: sbatch sweep-array.sbatch
# When all have ended, the same `sep sweep` without --part prints the table and draws the plot.
#SBATCH --job-name=sep-sweep
#SBATCH --array=1-4          # EDIT: from 1 to the number of parts
#SBATCH --cpus-per-task=8    # EDIT
#SBATCH --time=04:00:00      # EDIT
#SBATCH --mem-per-cpu=1G
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# EDIT: activate the environment that has sep here.

# EDIT: the number of parts, and the sweep.
parts=4
command=(sep sweep term_premium_zlb --order 0,1,2,5,10,15 --bounds with,without --periods 100000 --out sweep.zarr)

"${command[@]}" --part "$SLURM_ARRAY_TASK_ID/$parts" &

# Nothing below needs editing. Pass SLURM's warning on, and requeue the job once the run has saved.
run=$! warned=
trap 'warned=yes; kill -USR1 "$run" 2>/dev/null' USR1 TERM
while kill -0 "$run" 2>/dev/null; do wait "$run"; done
wait "$run"
status=$?
job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
if [[ $status == 75 || ($warned && $status -gt 128) ]]; then
    # scancel sends SIGTERM too, but a job that was cancelled is no longer running.
    case $(squeue --noheader --jobs="$job" --format='%T %r') in
    RUNNING* | *TimeLimit) scontrol requeue "$job" ;;
    esac
fi
exit "$status"
