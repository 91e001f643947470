//! Shared libraries: the loader's lock, unloading, and a second copy of the locks.

#![cfg(target_env = "gnu")]

use std::ffi::{CString, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use asymmetric::PreferenceExt;
use lock_tests::plugin::{Calls, ON_LOAD, Reentrant};

use crate::support::*;

struct Plugin(*mut c_void);

// SAFETY: the loader's functions take a handle on any thread.
unsafe impl Sync for Plugin {}

impl Plugin {
    fn path() -> PathBuf {
        std::env::current_exe()
            .unwrap()
            .with_file_name("liblock_tests.so")
    }

    fn load() -> Self {
        Self::load_from(&Self::path())
    }

    fn load_from(path: &Path) -> Self {
        let name = CString::new(path.as_os_str().as_bytes()).unwrap();
        // SAFETY: the library is this crate's own, and the error is a string.
        unsafe {
            let handle = libc::dlopen(name.as_ptr(), libc::RTLD_NOW);
            assert!(
                !handle.is_null(),
                "{:?}",
                std::ffi::CStr::from_ptr(libc::dlerror())
            );
            Self(handle)
        }
    }

    fn calls<R: Lock>(&self) -> &Calls<R> {
        // SAFETY: one build made both sides, so they agree on these types.
        unsafe {
            let find: Option<fn(&str) -> *const Calls<R>> =
                mem::transmute(libc::dlsym(self.0, c"lock_tests_calls".as_ptr()));
            find.unwrap()(std::any::type_name::<R>()).as_ref().unwrap()
        }
    }

    fn has_thread_locals_here(&self) -> bool {
        let mut block = std::ptr::null_mut::<c_void>();
        // SAFETY: this request writes one pointer.
        unsafe { libc::dlinfo(self.0, libc::RTLD_DI_TLS_DATA, (&raw mut block).cast()) };
        !block.is_null()
    }
}

/// Whether `body` can finish on a new thread within `patience`, while a library's constructor is running.
fn finishes_under_the_loaders_lock(patience: Duration, body: &(dyn Fn() + Sync)) -> bool {
    static STAGES: LazyLock<[Flag; 2]> = LazyLock::new(Default::default);
    fn constructor() {
        let [loading, may_return] = &*STAGES;
        loading.raise();
        may_return.wait();
    }
    let ([loading, may_return], [started, finished]) = (&*STAGES, <[Flag; 2]>::default());
    let mut is_in_time = false;
    // The loader runs a file's constructor only once.
    let copy = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{}.so", std::process::id()));
    std::fs::copy(Plugin::path(), &copy).unwrap();
    // SAFETY: no other thread of this child uses the environment.
    unsafe {
        std::env::set_var(
            ON_LOAD,
            (constructor as *const ()).expose_provenance().to_string(),
        )
    };
    team(|team| {
        team.spawn(|| {
            started.raise();
            loading.wait();
            body();
            finished.raise();
        });
        // A thread's start may take the loader's lock.
        started.wait();
        team.spawn(|| _ = Plugin::load_from(&copy));
        loading.wait();
        finished.wait_at_most(patience);
        is_in_time = finished.is_raised();
        may_return.raise();
    });
    std::fs::remove_file(copy).unwrap();
    is_in_time
}

test!(a_first_use_does_not_wait_for_the_loader on Native: all);
fn a_first_use_does_not_wait_for_the_loader<R: Lock>() {
    in_child(|| {
        let plugin = Plugin::load();
        let copies = [&Calls::<R>::OWN, plugin.calls()];
        let use_both = || {
            for calls in copies {
                (calls.use_own)();
                assert!((calls.try_reenter)(&Reentrant::new(())));
            }
        };
        assert!(finishes_under_the_loaders_lock(
            5000 * MILLISECOND,
            &use_both
        ));
    });
}

test!(a_first_use_that_waits_for_the_loader_is_caught);
fn a_first_use_that_waits_for_the_loader_is_caught() {
    thread_local!(static WITH_DESTRUCTOR: String = const { String::new() });
    let use_it = || WITH_DESTRUCTOR.with(|_| ());
    in_child(|| assert!(!finishes_under_the_loaders_lock(200 * MILLISECOND, &use_it)));
}

test!(a_thread_can_end_after_its_plugin_is_closed on Native: McsPark, ClhSpin, QspinBarging, Asymmetric, AsymmetricFixed);
fn a_thread_can_end_after_its_plugin_is_closed<R: Lock>() {
    in_child(|| {
        elsewhere(|| {
            let plugin = Plugin::load();
            (plugin.calls::<R>().use_own)();
            // SAFETY: nothing of the library's is used again.
            assert_eq!(unsafe { libc::dlclose(plugin.0) }, 0);
        });
    });
}

test!(another_copys_thread_is_never_taken_for_the_holder on Native: all);
fn another_copys_thread_is_never_taken_for_the_holder<R: Lock>() {
    in_child(|| {
        let plugin = Plugin::load();
        let (calls, reentrant, plain) = (plugin.calls::<R>(), Reentrant::new(()), Mutex::new(()));
        let _guards = (reentrant.lock(), plain.lock());
        // Both copies number their threads from the same start.
        for _ in 0..8 {
            elsewhere(|| {
                assert!(!(calls.try_reenter)(&reentrant));
                (calls.use_own)();
                assert!(!(calls.try_lock)(&plain, &|| ()));
            });
        }
    });
}

test!(another_copy_does_not_take_a_preferred_thread_for_dead on Native: asymmetric);
fn another_copy_does_not_take_a_preferred_thread_for_dead<R: Lock + PreferenceExt>() {
    in_child(|| {
        let (plugin, mutex) = (Plugin::load(), Mutex::<R, _>::new(()));
        assert!(raw(&mutex).claim_preference());
        assert!(elsewhere(|| (plugin.calls().try_lock)(&mutex, &|| ())));
        assert!(raw(&mutex).is_preferred());
    });
}

type Attempt<R> = fn(&Calls<R>, &Mutex<R, ()>, &dyn Fn()) -> bool;

/// Two threads in each copy.
fn excludes_across_copies<R: Lock>(attempt: Attempt<R>) {
    in_child(|| {
        let (plugin, mutex) = (Plugin::load(), Mutex::new(()));
        let copies = [&Calls::<R>::OWN, plugin.calls()];
        let counter = std::sync::Mutex::new(Counter::default());
        let visit = || {
            counter
                .try_lock()
                .expect("two threads hold the lock")
                .visit()
        };
        let visits = hammer(4, &|_| {
            let copy = copies[system::thread_id() as usize % 2];
            attempt(copy, &mutex, &visit)
        });
        assert_eq!(counter.into_inner().unwrap().left, visits);
    });
}

test!(two_copies_never_make_two_holders on Native: mcs, qspinlock, Signal, asymmetric, AsymmetricEager, RwQueued, RwBiased);
fn two_copies_never_make_two_holders<R: Lock>() {
    excludes_across_copies::<R>(|calls, mutex, section| (calls.try_lock)(mutex, section));
}

test!(#[cfg_attr(raw_lock_portable, ignore = "the portable way to sleep is each copy's own")]
    two_copies_can_wait_for_one_mcs_lock on Native: mcs);
fn two_copies_can_wait_for_one_mcs_lock<R: Lock>() {
    excludes_across_copies::<R>(|calls, mutex, section| {
        (calls.lock)(mutex, section);
        true
    });
}

test!(#[cfg_attr(any(miri, raw_lock_portable), ignore = "with no futex, the way to sleep is each copy's own")]
    two_copies_can_use_one_mcs_condvar on Native: McsPark);
/// Its waiters sleep on an event count of the first one's copy.
fn two_copies_can_use_one_mcs_condvar<R: Lock>() {
    in_child(|| {
        let plugin = Plugin::load();
        let copies = [&Calls::<R>::OWN, plugin.calls()];
        for (first, notifier) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            let (waiting, condvar) = (&Mutex::new(0), &Condvar::new());
            team(|team| {
                for (ahead, copy) in [copies[first], copies[1 - first]].into_iter().enumerate() {
                    let waiter = team.spawn(move || (copy.wait)(waiting, condvar));
                    wait_until(|| *waiting.lock() > ahead);
                    waiter.await_sleep();
                }
                assert_eq!((copies[notifier].notify_all)(condvar), 2);
            });
        }
    });
}

// Elsewhere the loader may find room for a library's thread-locals in advance.
test!(
    #[cfg_attr(
        not(target_arch = "x86_64"),
        ignore = "the control needs lazy thread-locals"
    )]
    a_signal_mutex_in_a_plugin_uses_no_thread_local
);
fn a_signal_mutex_in_a_plugin_uses_no_thread_local() {
    in_child(|| {
        let (plugin, mutex) = (Plugin::load(), qspinlock::SignalMutex::new(()));
        let calls = plugin.calls();
        let held = Flag::default();
        team(|team| {
            team.spawn(|| {
                held.wait();
                (calls.lock)(&mutex, &|| ());
                assert!(!plugin.has_thread_locals_here());
                (plugin.calls::<qspinlock::RawFairMutex>().use_own)();
                assert!(plugin.has_thread_locals_here());
            });
            (calls.lock)(&mutex, &|| {
                held.raise();
                wait_until(|| mutex.is_contended());
            });
        });
    });
}
