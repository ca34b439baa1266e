# How the error of central points depends on the signature and on the number of clusters. One full run checks them all.
name: signatures
workloads: [sparse, multigrid]
threads: 8
barrierpoint: {points: central}
sweep:
  barrierpoint.signature: [bbv, ldv, bbv+ldv]
  barrierpoint.max_clusters: [1, 5, 10, 20]
validate: true
