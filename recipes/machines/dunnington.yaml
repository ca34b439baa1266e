# The four-socket Xeon X7460 of Carlson's thesis (Chapter 2). Its front-side bus is modelled as a
# controller and a link for each socket. Keys that the thesis does not give are those of nehalem.
description: "2.66 GHz, 96-entry ROB; 2 cores share 3 MiB of L2, and 6 share 16 MiB of L3"
base: nehalem

core: {rob: 96}
l1i: {ways: 8, latency: 3}
l1d: {latency: 3}
l2: {size: 3MiB, ways: 12, latency: 14, shared_by: 2}
l3: {size: 16MiB, ways: 16, latency: 96, shared_by: 6}
socket: {cores: 6}
dram: {latency: 200ns, bandwidth: 4GB/s}
link: {latency: 0, bandwidth: 4GB/s}
