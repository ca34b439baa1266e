# Points chosen at 8 threads, and used again at 32. Add `--select-on 32` for the reverse.
name: core-counts
workloads: [stencil, multigrid]
threads: [8, 32]
select_on: 8
validate: true
