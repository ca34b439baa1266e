# The new prefetcher against none and against a stride prefetcher.
workloads: [stencil, sparse]
threads: 4
machines:
  - {name: none}
  - {name: stride, l2.prefetcher: stride}
  - {name: "example", l2.prefetcher: "example", l2.example.distance: 4}
