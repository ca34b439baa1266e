/* Marks a program's region of interest for dunlin. For C and C++; it needs no library.
 *
 *     dunlin_roi_begin();
 *     solve();
 *     dunlin_roi_end();
 *
 * Outside dunlin a marker exchanges a register with itself, and so does nothing. It is the
 * instruction that Sniper uses, so one binary serves both simulators.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */
#ifndef DUNLIN_H
#define DUNLIN_H

#if defined(__x86_64__) && defined(__GNUC__)
/* The memory clobber keeps the compiler from moving loads and stores across a marker. */
static __inline__ void dunlin_roi_begin(void) {
    __asm__ __volatile__(".byte 0x66, 0x87, 0xdb" : : "a"(1L) : "memory");
}
static __inline__ void dunlin_roi_end(void) {
    __asm__ __volatile__(".byte 0x66, 0x87, 0xdb" : : "a"(2L) : "memory");
}
#else
#define dunlin_roi_begin() ((void)0)
#define dunlin_roi_end() ((void)0)
#endif

#endif
