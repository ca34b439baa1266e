//! Changes the protection of the host's pages.

use std::io;
use std::ops::Range;

/// glibc's `mprotect` hands its `int` to the kernel as a whole register, of which a caller need set only
/// the low half. The kernel refuses whatever the optimiser has left in the other, so this widens it.
///
/// # Safety
///
/// No reference may point into the range if this takes a right away.
pub unsafe fn protect(range: Range<u64>, protection: i32) -> io::Result<()> {
    // SAFETY: the caller's promise.
    let status =
        unsafe { libc::syscall(libc::SYS_mprotect, range.start, range.end - range.start, i64::from(protection)) };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

#[cfg(test)]
mod tests {
    use crate::layout::PAGE;

    #[repr(align(4096))]
    struct Page([u8; PAGE as usize]);

    extern "C" fn succeeds(start: u64, protection: i32) -> u64 {
        // SAFETY: the page stays readable and writable.
        unsafe { super::protect(start..start + PAGE, protection) }.is_ok().into()
    }

    #[test]
    fn the_unused_half_of_the_protections_register_does_not_reach_the_kernel() {
        let page = Box::new(Page([0; PAGE as usize]));
        let protection = 1u64 << 48 | (libc::PROT_READ | libc::PROT_WRITE) as u64;
        let succeeded: u64;
        // SAFETY: this is a call by the C convention, which leaves the high half of an `int` undefined.
        unsafe {
            std::arch::asm!("call {}", sym succeeds, in("rdi") page.0.as_ptr(), in("rsi") protection,
                lateout("rax") succeeded, clobber_abi("C"));
        }
        assert_eq!(succeeded, 1);
    }
}
