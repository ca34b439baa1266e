# How much of the error of central points is due to warm-up. `perfect` simulates everything before each point, so
# only the error of the selection remains.
name: warmup
workloads: [stencil, sparse]
threads: 8
barrierpoint: {points: central}
sweep:
  warmup: [perfect, mru, none]
validate: true
