# The two-socket Xeon X5550 against which Carlson's thesis validates its core models (Tables 3.1
# and 3.2). It gives the cost of a reschedule as 1,000, 10,000, 15,000 and 25,000 cycles for runs
# on 1, 2, 4 and 8 cores; this is the last.
description: "nehalem with 4 cores, 8 MiB of L3 and 8 GB/s in each socket, joined by a 12.8 GB/s link"
base: nehalem

l3: {shared_by: 4}
socket: {cores: 4}
os: {reschedule: 25000}
