# The error of time-based sampling grows as D + F nears one of the program's periods. A step of this
# workload takes about 700 us, and F is 5 D throughout, so every run has a sixth of its time in detail.
name: aliasing
workloads:
  - {dataset: serial, size: 16000, args: [6]}
threads: 8
method: time-based
time_based: {ipc: per-thread}
machines:
  - {name: twelfth-of-a-period, base: nehalem, set: {time_based.detailed: 10us}}
  - {name: one-period, base: nehalem, set: {time_based.detailed: 117us}}
  - {name: one-period-per-code, base: nehalem, set: {time_based.detailed: 117us, time_based.ipc: per-code}}
validate: true
