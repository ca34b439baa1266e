# How often the 95% interval holds the full run: every bundled program, made smaller, with 25 seeds.
name: error-bars
workloads:
  - {dataset: stencil, args: [192, 120]}
  - {dataset: sparse, size: 8000}
  - {dataset: fft, args: [128, 8]}
  - {dataset: multigrid, size: 256}
  - {dataset: graph, args: [30000, 8]}
  - {dataset: dynamic, size: 100000}
  - {dataset: pipeline, size: 200}
  - {dataset: serial, args: [8000, 10]}
threads: 4
target_error: 2
sweep:
  seed: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24]
validate: true
