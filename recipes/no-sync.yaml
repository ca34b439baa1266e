# What time-based sampling loses when it ignores synchronisation while it fast-forwards, beside the
# two ways of simulating it. The workload alternates serial and parallel phases.
name: no-sync
workloads:
  - {dataset: serial, size: 16000, args: [6]}
threads: 8
method: time-based
time_based: {detailed: 10us, fast_forward: 50us}
sweep:
  time_based.ipc: [per-code, per-thread, no-sync]
validate: true
