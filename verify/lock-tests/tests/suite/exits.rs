//! Ends that skip the usual order: `exit` under a lock, and the C library's own destructors.

use std::ffi::c_void;
use std::sync::Arc;

use lock_tests::plugin::{Calls, Reentrant};
use mcs::LockThen;

use crate::support::*;

/// `exit` drops the calling thread's thread-locals, and so a mutex that is still held.
fn exit_while_holding<R: Lock>(hold_and_exit: fn(&Mutex<R, u32>)) {
    thread_local!(static OWNED: std::cell::OnceCell<Box<dyn std::any::Any>> = const { std::cell::OnceCell::new() });
    let has_exited = |status: std::process::ExitStatus, _: &str| status.code() == Some(42);
    child::in_child_expecting(&has_exited, &|| {
        OWNED.with(|owned| {
            let mutex = owned.get_or_init(|| Box::new(Mutex::<R, u32>::new(0)));
            hold_and_exit(mutex.downcast_ref().unwrap());
        });
    });
}

test!(the_process_can_exit_under_a_guard on Native: all);
fn the_process_can_exit_under_a_guard<R: Lock>() {
    exit_while_holding::<R>(|mutex| {
        let _guard = mutex.lock();
        std::process::exit(42);
    });
}

test!(the_process_can_exit_in_a_closure);
fn the_process_can_exit_in_a_closure() {
    fn exit(_: &mut u32) {
        std::process::exit(42)
    }
    exit_while_holding::<mcs::RawSpinMutex>(|mutex| mutex.lock_then(exit));
    exit_while_holding::<mcs::RawSpinMutex>(|mutex| mutex.try_lock_then(exit).unwrap());
    exit_while_holding(|mutex| combining::RawMutex::with(mutex, exit));
}

/// A `pthread_key_create` key, whose destructor calls a closure in each of the first three rounds.
struct Key(libc::pthread_key_t);

struct Pending(libc::pthread_key_t, usize, Arc<dyn Fn() + Send + Sync>);

impl Key {
    const ROUNDS: usize = 3;

    fn new() -> Self {
        unsafe extern "C" fn run(value: *mut c_void) {
            // SAFETY: `arm` boxed it.
            let Pending(key, rounds, body) = *unsafe { Box::from_raw(value.cast::<Pending>()) };
            body();
            if rounds > 1 {
                Key(key).arm_for(rounds - 1, body);
            }
        }
        let mut key = 0;
        // SAFETY: the pointer is valid for the call.
        assert_eq!(unsafe { libc::pthread_key_create(&mut key, Some(run)) }, 0);
        Self(key)
    }

    fn arm_for(&self, rounds: usize, body: Arc<dyn Fn() + Send + Sync>) {
        let value = Box::into_raw(Box::new(Pending(self.0, rounds, body)));
        // SAFETY: the key is valid.
        let result = unsafe { libc::pthread_setspecific(self.0, value.cast()) };
        assert_eq!(result, 0);
    }

    /// In a fresh process, one key that comes before the locks' own and one that comes after.
    fn around_ours() -> [Self; 2] {
        let before = Self::new();
        (Calls::<mcs::RawMutex>::OWN.use_own)();
        [before, Self::new()]
    }
}

test!(a_thread_keeps_its_identity_through_every_destructor on Native: defaults);
fn a_thread_keeps_its_identity_through_every_destructor<R: Lock>() {
    in_child(|| {
        let keys = Key::around_ours();
        let shared = Arc::new((Reentrant::<R>::new(()), AtomicUsize::new(0)));
        elsewhere(|| {
            mem::forget(shared.0.lock());
            for key in &keys {
                let shared = shared.clone();
                let reenter = move || {
                    shared
                        .1
                        .fetch_add(shared.0.try_lock().is_some().into(), Relaxed);
                };
                key.arm_for(Key::ROUNDS, Arc::new(reenter));
            }
        });
        assert_eq!(shared.1.load(Relaxed), 2 * Key::ROUNDS);
    });
}

test!(threads_that_lock_in_key_destructors_leak_nothing);
fn threads_that_lock_in_key_destructors_leak_nothing() {
    fn use_each() {
        (Calls::<mcs::RawMutex>::OWN.use_own)();
        (Calls::<clh::RawMutex>::OWN.use_own)();
        (Calls::<asymmetric::RawMutex>::OWN.use_own)();
    }
    in_child(|| {
        let keys = Key::around_ours();
        let live_and_end = |thread: usize, body: fn()| {
            elsewhere(|| {
                if thread.is_multiple_of(2) {
                    body();
                }
                keys[thread / 2 % 2].arm_for(1 + thread % Key::ROUNDS, Arc::new(body));
            });
        };
        let threads = thread_count().min(3000);
        let growth = |body: fn()| {
            (0..100).for_each(|thread| live_and_end(thread, body));
            let heap = c_heap_in_use();
            (0..threads).for_each(|thread| live_and_end(thread, body));
            c_heap_in_use().saturating_sub(heap)
        };
        // Where thread-locals are built on keys, the test allocator's own may leak.
        let (control, grown) = (growth(|| ()), growth(use_each));
        assert!(
            grown < control + 16 * 1024,
            "{threads} threads left {grown} bytes, against {control}"
        );
    });
}
