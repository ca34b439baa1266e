# What time-based sampling loses when it ignores synchronisation while it fast-forwards, beside the
# two ways of simulating it. In both workloads some threads wait for long.
name: no-sync
workloads:
  - {dataset: pipeline, size: 100}
  - {dataset: serial, size: 4000, args: [20]}
threads: 8
method: time-based
time_based: {detailed: 10us, fast_forward: 50us}
sweep:
  time_based.ipc: [per-code, per-thread, no-sync]
validate: true
