# The new policy against LRU and SRRIP, in an L3 that is too small for the programs.
workloads: [stencil, sparse]
threads: 4
machines:
  - {name: lru, l3.size: 2MiB}
  - {name: srrip, l3.size: 2MiB, l3.replacement: srrip}
  - {name: "example", l3.size: 2MiB, l3.replacement: "example", l3.example.keep_every: 32}
