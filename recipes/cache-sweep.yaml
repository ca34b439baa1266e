# Twelve cache hierarchies from one profile and one set of checkpoints. The first is the baseline.
name: cache-sweep
workloads: [stencil, sparse]
threads: 8
machines: nehalem
sweep:
  l2.size: [128KiB, 256KiB, 512KiB, 1MiB]
  l3.size: [2MiB, 4MiB, 8MiB]
