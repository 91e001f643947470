//! Reads and switches the register by which a thread finds its thread-locals.

use std::arch::asm;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// Whether the kernel lets a thread set its own pointer, as it has since 5.9.
static IS_SETTABLE: AtomicBool = AtomicBool::new(false);

/// The calling thread's pointer, which is also its `pthread_t`.
#[inline(always)]
pub(crate) fn thread_pointer() -> usize {
    let pointer: usize;
    // SAFETY: the x86-64 ABI keeps the pointer in the word that it points to.
    unsafe { asm!("mov {}, fs:0", out(reg) pointer, options(nostack, readonly, preserves_flags)) };
    pointer
}

#[inline(always)]
unsafe fn set_pointer(pointer: usize) {
    const ARCH_SET_FS: usize = 0x1002;
    // SAFETY: the caller's promise.
    unsafe {
        match IS_SETTABLE.load(Relaxed) {
            true => asm!("wrfsbase {}", in(reg) pointer, options(nostack, preserves_flags)),
            false => _ = libc::syscall(libc::SYS_arch_prctl, ARCH_SET_FS, pointer),
        }
    }
}

/// Runs `action` under another thread pointer.
///
/// # Safety
///
/// No other real thread runs under `other` meanwhile, and `action` does not unwind. The caller keeps
/// no reference to a thread-local across the call.
#[inline(always)]
pub(crate) unsafe fn under<T>(other: usize, action: impl FnOnce() -> T) -> T {
    /// Keeps the compiler from moving the address of a thread-local across the switch.
    #[inline(never)]
    fn apart<T>(action: impl FnOnce() -> T) -> T {
        action()
    }
    let own: usize = thread_pointer();
    // SAFETY: the caller's promise.
    unsafe {
        set_pointer(other);
        let result: T = apart(action);
        set_pointer(own);
        result
    }
}

pub(crate) fn check_for_wrfsbase() {
    const HWCAP2_FSGSBASE: u64 = 1 << 1;
    // SAFETY: the call takes no pointers.
    IS_SETTABLE.store(
        unsafe { libc::getauxval(libc::AT_HWCAP2) } & HWCAP2_FSGSBASE != 0,
        Relaxed,
    );
}
