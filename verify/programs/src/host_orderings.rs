//! Right programs whose order comes from Linux or from x86, and not from Rust's memory model.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, compiler_fence};
use std::thread;

use crate::orderings::{Shared, both};

pub(crate) const ALL: &[(&str, fn())] = &[
    ("ordered-by-a-signal", ordered_by_a_signal),
    ("x86-fences", x86_fences),
    ("membarrier", membarrier),
    ("moved-mappings", moved_mappings),
    ("reused-names", reused_names),
    ("huge-stack", huge_stack),
];

fn ordered_by_a_signal() {
    let shared: Shared = Shared::default();
    // SAFETY: the set is plain data, and the signal is blocked.
    unsafe {
        let mut signals: libc::sigset_t = std::mem::zeroed();
        libc::sigaddset(&mut signals, libc::SIGUSR1);
        libc::pthread_sigmask(libc::SIG_BLOCK, &signals, std::ptr::null_mut());
        both(
            || (shared.add_one(), libc::kill(libc::getpid(), libc::SIGUSR1)),
            || (libc::sigwait(&signals, &mut 0), shared.add_one()),
        );
    }
}

/// Neither of two threads that store, make their fence and load can miss the other.
fn check_fences(fences: [fn(); 2]) {
    let flags: [AtomicBool; 2] = Default::default();
    let side = |own: usize| {
        flags[own].store(true, Relaxed);
        fences[own]();
        flags[1 - own].load(Relaxed)
    };
    assert_ne!(both(|| side(0), || side(1)), (false, false));
}

fn x86_fences() {
    let exchange_of_a_local = || _ = AtomicU64::new(0).compare_exchange(0, 1, SeqCst, SeqCst);
    let exchange_and_compiler_fence = || {
        let on_the_heap: Box<AtomicU64> = Box::default();
        on_the_heap.swap(1, SeqCst);
        compiler_fence(SeqCst);
    };
    check_fences([exchange_of_a_local, exchange_and_compiler_fence]);
    // SAFETY: every x86-64 processor has it.
    check_fences([|| unsafe { std::arch::x86_64::_mm_mfence() }; 2]);
}

fn membarrier() {
    let heavy = || {
        // SAFETY: the call takes no pointer.
        unsafe { libc::syscall(libc::SYS_membarrier, libc::MEMBARRIER_CMD_GLOBAL, 0) };
    };
    check_fences([|| compiler_fence(SeqCst), heavy]);
}

/// The kernel gives one thread the address that the other has moved away from.
fn moved_mappings() {
    const PAGE: usize = 4096;
    // SAFETY: the page is the thread's own.
    let map_and_move = || unsafe {
        let flags: libc::c_int = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        let page = libc::mmap(std::ptr::null_mut(), PAGE, libc::PROT_WRITE, flags, -1, 0);
        *page.cast::<u8>() = 1;
        libc::mremap(page, PAGE, 1 << 24, libc::MREMAP_MAYMOVE);
    };
    both(map_and_move, map_and_move);
}

/// A thread that gets an ended one's name never takes that one's mark for its own, as a reentrant lock relies on.
fn reused_names() {
    static OWNER: AtomicU64 = AtomicU64::new(0);
    for _ in 0..4 {
        thread::spawn(|| {
            // SAFETY: the call takes nothing.
            let name: u64 = unsafe { libc::pthread_self() } as u64;
            assert_ne!(OWNER.load(Relaxed), name);
            OWNER.store(name, Relaxed);
            OWNER.store(0, Relaxed);
        });
        thread::yield_now();
    }
}

fn huge_stack() {
    let builder: thread::Builder = thread::Builder::new().stack_size(isize::MAX as usize);
    assert!(builder.spawn(|| ()).is_err());
}
