#!/bin/bash
# A long run on MPI ranks, which carries on across time limits and pre-emptions.
# Copy this file, edit the lines marked EDIT, and submit it with: sbatch mpi.sbatch
#SBATCH --job-name=sep
#SBATCH --ntasks=32          # EDIT
#SBATCH --time=04:00:00      # EDIT
#SBATCH --mem-per-cpu=1G
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# EDIT: load your site's MPI module here, and activate the environment that has sep.

# EDIT: the run. Leave out --overwrite, or each restart would begin again.
command=(sep simulate term_premium_zlb --periods 10000000 --out run.zarr)

# MPICH names shared memory after the step, and cannot start on what a killed step of that number
# left behind. These empty steps give each restart a number of its own.
for ((i = 0; i < ${SLURM_RESTART_COUNT:-0}; i++)); do srun --nodes=1 --ntasks=1 true; done

# Some sites need --mpi=pmix; `srun --mpi=list` shows what yours has.
srun --mpi=pmi2 --kill-on-bad-exit=1 "${command[@]}" --backend mpi &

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
