# A 64-core AMD EPYC 9005 socket. The width, window, execution units, cache and TLB sizes and the
# two-cycle floating-point add are AMD's figures ("Next Generation 'Zen 5' Core", Hot Chips 2024).
# The bandwidth is that of twelve channels of DDR5-6000. The clock, queues, predictor sizes and
# the other latencies are estimates. AMD's L3 holds victims of the L2; here it is inclusive.
description: "3.3 GHz, 8-wide, 448-entry ROB; 8 cores share 32 MiB of L3, and 64 share 576 GB/s"
base: nehalem

core: {frequency: 3.3GHz, width: 8, rob: 448, load_queue: 200, store_queue: 104, store_forwarding: 4}
branch: {predictor: tage, entries: 16384, penalty: 14, resteer: 5, targets: 16384, indirect_targets: 2048, return_stack: 52}

l1i: {size: 32KiB, ways: 8}
l1d: {size: 48KiB, ways: 12, latency: 4, outstanding_misses: 64, prefetcher: stride, prefetch_degree: 4}
l2: {size: 1MiB, ways: 16, latency: 10, outstanding_misses: 64, prefetcher: stride, prefetch_degree: 32}
l3: {size: 32MiB, ways: 16, latency: 33, shared_by: 8}

itlb: {entries: 64, ways: 64}
dtlb: {entries: 96, ways: 96}
stlb: {entries: 4096, ways: 16, latency: 7}

coherence: {protocol: mesi, latency: 30}
socket: {cores: 64}
link: {latency: 50ns, bandwidth: 256GB/s}
dram: {latency: 110ns, bandwidth: 576GB/s}

# Ports 0-5 are integer units, 6-9 form addresses, 10-11 multiply and 12-13 add vectors.
ops:
  load: {ports: [6, 7, 8, 9]}
  store: {ports: [8, 9]}
  prefetch: {ports: [6, 7, 8, 9]}
  fence: {latency: 8}
  pause: {latency: 65}
  move: {ports: [], latency: 0}
  alu: {ports: [0, 1, 2, 3, 4, 5]}
  shift: {ports: [3, 4, 5]}
  bit_count: {ports: [3, 4, 5], latency: 1}
  multiply: {ports: [0, 1, 2]}
  divide: {ports: [3], latency: 12, occupancy: 6, uops: 2}
  branch: {ports: [3, 4, 5]}
  vector_move: {ports: [], latency: 0}
  vector_alu: {ports: [10, 11, 12, 13], latency: 2}
  vector_multiply: {ports: [10, 13]}
  shuffle: {ports: [10, 11, 12, 13], latency: 2}
  convert: {ports: [12, 13], latency: 3}
  float_add: {ports: [12, 13], latency: 2}
  float_multiply: {ports: [10, 11], latency: 3}
  float_fma: {ports: [10, 11], latency: 4}
  float_divide: {ports: [11], latency: 13, occupancy: 5}
  float_sqrt: {ports: [11], latency: 20, occupancy: 9}
  fallback: {ports: [10, 11], latency: 6, uops: 2}
