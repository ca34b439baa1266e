# A sweep on a Slurm cluster. Submit it with --detach, then use `dunlin status` and `dunlin collect`.
# The output folder must be on a file system that the nodes share.
name: slurm
workloads: [stencil, multigrid]
threads: 8
sweep:
  core.rob: [64, 128, 256]
executor: slurm
slurm:
  time: 1h
  memory: 2GiB
  # partition: batch
  # account: my-project
  # setup:
  #   - module load gcc
