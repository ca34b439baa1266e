# Every bundled workload, sampled and checked against the full simulation.
name: bundled
workloads: [stencil, sparse, fft, multigrid, graph, dynamic, pipeline, serial]
threads: 8
validate: true
