//! A `fork` with `deadlock_detection`. It has a process to itself, since it keeps the backtraces' lock.
#![cfg(all(target_os = "linux", feature = "deadlock_detection"))]

use std::sync::Barrier;
use std::thread;
use std::time::Duration;

/// One thread waits for a new lock, for longer than it takes to find a deadlock.
macro_rules! wait_long {
    ($($lock:ty: $take:ident),*) => {$(
        let lock = <$lock>::new(());
        thread::scope(|scope| {
            let _guard = lock.$take();
            scope.spawn(|| drop(lock.$take()));
            thread::sleep(Duration::from_millis(50));
        });
    )*};
}

#[test]
fn a_child_can_wait_though_its_parent_was_taking_a_backtrace() {
    static STAGE: Barrier = Barrier::new(2);
    let tracer = thread::spawn(|| {
        backtrace::trace(|_| {
            STAGE.wait();
            STAGE.wait();
            false
        })
    });
    STAGE.wait();
    let mut status = 0;
    // SAFETY: the other threads are blocked, and hold only the backtraces' lock. The child ends in here.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(30);
            let waits = std::panic::catch_unwind(|| {
                wait_long!(ours_12::Mutex<()>: lock, ours_13::Mutex<()>: lock, ours_13::FairMutex<()>: lock, ours_13::RwLock<()>: write);
            });
            libc::_exit(waits.is_err().into());
        }
        assert_eq!(libc::waitpid(child, &mut status, 0), child);
    }
    STAGE.wait();
    tracer.join().unwrap();
    assert_eq!(status, 0, "the child hung or panicked");
}
