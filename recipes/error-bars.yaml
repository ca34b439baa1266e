# How often the 95% interval holds the full run: every bundled program, with five seeds.
name: error-bars
workloads: [stencil, sparse, fft, multigrid, graph, dynamic, pipeline, serial]
threads: 4
sweep:
  seed: [0, 1, 2, 3, 4]
validate: true
