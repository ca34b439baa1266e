# The new predictor against the default machine's and against TAGE.
workloads: [graph, serial]
threads: 4
machines:
  - {name: pentium-m}
  - {name: tage, branch.predictor: tage}
  - {name: "example", branch.predictor: "example", branch.example.history: 8}
