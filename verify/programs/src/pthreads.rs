//! Threads that wait through the C library, as C code and signal handlers do.

use std::cell::UnsafeCell;
use std::ffi::{CString, c_int, c_void};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{mem, ptr, thread};

use crate::sum_over;

pub(crate) const ALL: &[(&str, fn())] = &[
    ("pthread-locks", locks),
    ("pthread-timeouts", timeouts),
    ("pthread-deadlock", deadlock),
    ("signal-semaphore", signal_semaphore),
    ("c-plugin", plugin),
];

/// One of the library's objects, all zeros at first.
struct Shared<T>(UnsafeCell<T>);

// SAFETY: only the library's functions use it, and they are meant for threads.
unsafe impl<T> Sync for Shared<T> {}

impl<T> Shared<T> {
    const fn new() -> Self {
        // SAFETY: every object here is plain data.
        Self(UnsafeCell::new(unsafe { mem::zeroed() }))
    }

    fn get(&self) -> *mut T {
        self.0.get()
    }
}

static MUTEX: Shared<libc::pthread_mutex_t> = Shared::new();
static SEMAPHORE: Shared<libc::sem_t> = Shared::new();

/// Loses counts unless a lock keeps others out.
fn add_slowly(count: &AtomicU64) {
    let old: u64 = count.load(Relaxed);
    thread::sleep(Duration::from_micros(1));
    count.store(old + 1, Relaxed);
}

/// Prints the count under each kind of lock, and how many threads a barrier singled out.
fn locks() {
    static ONCE: Shared<libc::pthread_once_t> = Shared::new();
    static COUNTS: [AtomicU64; 5] = [const { AtomicU64::new(0) }; _];
    extern "C" fn first() {
        add_slowly(&COUNTS[4]);
    }
    let (rw_lock, spin_lock, barrier) = (Shared::new(), Shared::new(), Shared::new());
    // SAFETY: each object is initialised, and unlocked by the thread that locked it.
    let leaders: u64 = unsafe {
        libc::sem_init(SEMAPHORE.get(), 0, 1);
        libc::pthread_spin_init(spin_lock.get(), 0);
        libc::pthread_barrier_init(barrier.get(), ptr::null(), 4);
        sum_over(4, |_| {
            libc::pthread_once(ONCE.get(), first);
            let round = |_: &u32| {
                libc::pthread_mutex_lock(MUTEX.get());
                add_slowly(&COUNTS[0]);
                libc::pthread_mutex_unlock(MUTEX.get());
                libc::pthread_rwlock_wrlock(rw_lock.get());
                add_slowly(&COUNTS[1]);
                libc::pthread_rwlock_unlock(rw_lock.get());
                libc::pthread_rwlock_rdlock(rw_lock.get());
                libc::pthread_rwlock_unlock(rw_lock.get());
                libc::sem_wait(SEMAPHORE.get());
                add_slowly(&COUNTS[2]);
                libc::sem_post(SEMAPHORE.get());
                libc::pthread_spin_lock(spin_lock.get());
                add_slowly(&COUNTS[3]);
                libc::pthread_spin_unlock(spin_lock.get());
                libc::pthread_barrier_wait(barrier.get()) != 0
            };
            (0..10).filter(round).count() as u64
        })
    };
    println!("{COUNTS:?} {leaders}");
}

/// Prints each error, and the seconds so far.
fn timeouts() {
    // The runtime's table of waiters has one entry for two objects so far apart.
    #[repr(C, align(8192))]
    struct Apart<T>(Shared<T>);
    let (mutex, condition) = (&Apart(Shared::new()).0, &Apart(Shared::new()).0);
    let start: Instant = Instant::now();
    let tell = |error: c_int| print!("{error}:{} ", start.elapsed().as_secs());
    // SAFETY: the records are plain data, and each object is initialised.
    unsafe {
        let in_an_hour = |clock: libc::clockid_t| {
            let mut time: libc::timespec = mem::zeroed();
            libc::clock_gettime(clock, &mut time);
            time.tv_sec += 3600;
            time
        };
        let mut attributes: libc::pthread_condattr_t = mem::zeroed();
        libc::pthread_condattr_setclock(&mut attributes, libc::CLOCK_MONOTONIC);
        libc::pthread_cond_init(condition.get(), &attributes);
        libc::sem_init(SEMAPHORE.get(), 0, 0);
        libc::pthread_mutex_lock(mutex.get());
        tell(libc::pthread_mutex_trylock(mutex.get()));
        tell(libc::pthread_mutex_timedlock(
            mutex.get(),
            &in_an_hour(libc::CLOCK_REALTIME),
        ));
        let deadline: libc::timespec = in_an_hour(libc::CLOCK_MONOTONIC);
        tell(libc::pthread_cond_timedwait(
            condition.get(),
            mutex.get(),
            &deadline,
        ));
        libc::sem_timedwait(SEMAPHORE.get(), &in_an_hour(libc::CLOCK_REALTIME));
        tell(*libc::__errno_location());
    }
}

fn deadlock() {
    // SAFETY: the mutex is initialised.
    sum_over(2, |_| unsafe { libc::pthread_mutex_lock(MUTEX.get()) }
        as u64);
}

/// Waits for Ctrl-C as the ctrlc crate does, having found no handler.
fn signal_semaphore() {
    extern "C" fn post(_: c_int) {
        // SAFETY: the semaphore is initialised.
        unsafe { libc::sem_post(SEMAPHORE.get()) };
    }
    // SAFETY: the actions are plain data, and the handler only posts.
    unsafe {
        let (mut new, mut old): (libc::sigaction, libc::sigaction) = mem::zeroed();
        new.sa_sigaction = (post as *const ()).addr();
        libc::sem_init(SEMAPHORE.get(), 0, 0);
        libc::sigaction(libc::SIGINT, &new, &mut old);
        assert_eq!(old.sa_sigaction, libc::SIG_DFL);
        println!("started");
        sum_over(1, |_| libc::sem_wait(SEMAPHORE.get()) as u64);
    }
    println!("stopped");
}

/// Has the shared library that the next argument names call back from threads of its own.
fn plugin() {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    extern "C" fn call_back() {
        CALLS.fetch_add(1, Relaxed);
    }
    let [path, name]: [CString; 2] =
        [2, 3].map(|index| CString::new(std::env::args().nth(index).unwrap()).unwrap());
    // SAFETY: the library has a function of that name and this type.
    let run: extern "C" fn(extern "C" fn()) -> i64 = unsafe {
        let function: *mut c_void =
            libc::dlsym(libc::dlopen(path.as_ptr(), libc::RTLD_LAZY), name.as_ptr());
        mem::transmute(function)
    };
    let (start, result): (Instant, i64) = (Instant::now(), run(call_back));
    println!("{result} {CALLS:?} {}", start.elapsed().as_secs());
}
