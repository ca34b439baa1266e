# A first study: two bundled programs on 8 simulated cores, checked against the full simulation.
name: quickstart
workloads:
  - dataset: stencil
  - dataset: fft
threads: 8
machines: nehalem
validate: true
