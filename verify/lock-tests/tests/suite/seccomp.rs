//! membarrier refused or withdrawn, by a seccomp filter in a child process.

#![cfg(all(
    not(any(miri, raw_lock_portable)),
    any(target_arch = "x86_64", target_arch = "aarch64")
))]

use std::sync::atomic::AtomicI32;

use libc::{MEMBARRIER_CMD_PRIVATE_EXPEDITED, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED};
use raw_lock::{Handshake, handshake};
use seccompiler::{SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompRule};

use crate::support::*;

fn argument_is(index: u8, value: i32) -> Vec<SeccompRule> {
    let condition = SeccompCondition::new(
        index,
        SeccompCmpArgLen::Dword,
        SeccompCmpOp::Eq,
        value as u64,
    );
    vec![SeccompRule::new(vec![condition.unwrap()]).unwrap()]
}

/// Holds a lock until its waiter has asked for a handshake and gone to sleep.
fn hand_over_after_a_handshake<R: Lock>() {
    let mutex = Mutex::<R, _>::new(0);
    let handshaken = Flag::default();
    drop(mutex.lock());
    team(|team| {
        let mut guard = mutex.lock();
        let note = |step| {
            if step == Step::Handshake {
                handshaken.raise();
            }
        };
        let waiter = probe::enqueue_watched(team, &mutex, note, || *mutex.lock() *= 10);
        wait_until(|| handshaken.is_raised() && waiter.switches_if_asleep().is_some());
        *guard += 1;
    });
    assert_eq!(mutex.into_inner(), 10);
}

fn works_on_real_fences<R: Lock>(install_filter: fn()) {
    in_child(|| {
        install_filter();
        hand_over_after_a_handshake::<R>();
        assert_excludes::<R>(4);
        assert_eq!(handshake(), Handshake::Fences);
    });
}

test!(refused_with_enosys on Probe: AsymmetricFixed, AsymmetricEager);
fn refused_with_enosys<R: Lock>() {
    works_on_real_fences::<R>(|| system::refuse_membarrier(libc::ENOSYS));
}

test!(refused_with_eperm on Probe: AsymmetricFixed, AsymmetricEager);
fn refused_with_eperm<R: Lock>() {
    works_on_real_fences::<R>(|| system::refuse_membarrier(libc::EPERM));
}

test!(refused_with_einval on Probe: AsymmetricFixed, AsymmetricEager);
fn refused_with_einval<R: Lock>() {
    works_on_real_fences::<R>(|| system::refuse_membarrier(libc::EINVAL));
}

test!(answered_with_success_and_ignored on Probe: AsymmetricFixed, AsymmetricEager);
fn answered_with_success_and_ignored<R: Lock>() {
    works_on_real_fences::<R>(|| system::refuse_membarrier(0));
}

fn kill_on_membarrier() {
    system::filter_membarrier(Vec::new(), SeccompAction::KillProcess);
}

/// Long enough to earn a preference and a bias, and then to lose them.
fn use_the_shipped_locks() {
    let (mutex, lock) = (asymmetric::Mutex::new(0), asymmetric::RwLock::new(0));
    (0..50_000).for_each(|_| *mutex.lock() += 1 + *lock.read());
    elsewhere(|| *lock.write() = *mutex.lock());
    assert_eq!(*lock.read(), 50_000);
}

test!(a_call_avoids_a_filter_that_kills on Probe: AsymmetricFixed, AsymmetricEager);
fn a_call_avoids_a_filter_that_kills<R: Lock>() {
    works_on_real_fences::<R>(|| {
        kill_on_membarrier();
        assert!(asymmetric::use_real_fences());
        use_the_shipped_locks();
    });
}

test!(a_variable_avoids_a_filter_that_kills on Probe: AsymmetricFixed, AsymmetricEager);
fn a_variable_avoids_a_filter_that_kills<R: Lock>() {
    works_on_real_fences::<R>(|| {
        kill_on_membarrier();
        crate::fences::set_variable("1");
        use_the_shipped_locks();
    });
}

test!(registered_but_refused_at_first_use on Probe: AsymmetricFixed, AsymmetricEager);
fn registered_but_refused_at_first_use<R: Lock>() {
    works_on_real_fences::<R>(|| {
        let refusal = SeccompAction::Errno(libc::EPERM as u32);
        system::filter_membarrier(argument_is(0, MEMBARRIER_CMD_PRIVATE_EXPEDITED), refusal);
    });
}

fn withdraw_after_registration() {
    assert_eq!(handshake(), Handshake::Membarrier);
    system::refuse_membarrier(libc::EPERM);
}

/// Outlasts the waiter's timer, under a filter that kills the process.
fn waits_long_without_membarrier<R: Lock>() {
    in_child(|| {
        kill_on_membarrier();
        let mutex = Mutex::<R, _>::new(0);
        team(|team| {
            let mut guard = mutex.lock();
            team.spawn(|| *mutex.lock() *= 10);
            wait_until(|| mutex.is_contended());
            thread::sleep(100 * MILLISECOND);
            *guard += 1;
        });
        assert_eq!(mutex.into_inner(), 10);
        assert_excludes::<R>(4);
    });
}

test!(a_queue_lock_never_calls_membarrier on Native: timed_queue);
fn a_queue_lock_never_calls_membarrier<R: Lock>() {
    waits_long_without_membarrier::<R>();
}

test!(a_signal_mutex_never_calls_membarrier);
fn a_signal_mutex_never_calls_membarrier() {
    waits_long_without_membarrier::<qspinlock::RawSignalMutex>();
}

test!(withdrawn_from_an_asymmetric_lock_it_aborts on Native: AsymmetricFixed, AsymmetricEager);
fn withdrawn_from_an_asymmetric_lock_it_aborts<R: Lock>() {
    in_child_expecting_abort("membarrier", || {
        let mutex = Mutex::<R, _>::new(());
        (0..2).for_each(|_| drop(mutex.lock()));
        withdraw_after_registration();
        elsewhere(|| drop(mutex.lock()));
    });
}

/// A kernel whose registration lasts until `MAY_RETURN`.
extern "C" fn slow_kernel(_: i32, _: *mut libc::siginfo_t, _: *mut libc::ucontext_t) {
    REGISTRATIONS.fetch_add(1, Relaxed);
    while MAY_RETURN.load(Relaxed) == 0 {
        thread::yield_now();
    }
}

static MAY_RETURN: AtomicI32 = AtomicI32::new(0);

/// While one thread's `run` is in the registration, another's must finish.
fn passes_a_registration(run: &(dyn Fn() + Sync)) {
    let handler = slow_kernel as *const () as usize;
    // SAFETY: with `SA_SIGINFO` a handler takes these three arguments.
    unsafe { system::install_handler(libc::SIGSYS, handler, libc::SA_SIGINFO) };
    let registration = argument_is(0, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
    system::filter_membarrier(registration, SeccompAction::Trap);
    team(|team| {
        team.spawn(run);
        wait_until(|| REGISTRATIONS.load(Relaxed) == 1);
        run();
        MAY_RETURN.store(1, Relaxed);
    });
}

test!(a_registration_holds_up_no_other_thread on Native: adaptive);
fn a_registration_holds_up_no_other_thread<R: Lock>() {
    in_child(|| {
        let mutex = Mutex::<R, _>::new(());
        passes_a_registration(&|| (0..20_000).for_each(|_| drop(mutex.lock())));
    });
}

test!(a_registration_holds_up_no_other_reader_or_writer);
fn a_registration_holds_up_no_other_reader_or_writer() {
    in_child(|| {
        let lock = asymmetric::RwLock::new(());
        passes_a_registration(&|| {
            (0..20_000).for_each(|_| drop(lock.read()));
            drop(lock.write());
        });
    });
}

test!(a_biased_rwlock_works_on_real_fences);
fn a_biased_rwlock_works_on_real_fences() {
    in_child(|| {
        system::refuse_membarrier(libc::ENOSYS);
        crate::rwlock::excludes::<asymmetric::AsymmetricRwLock<Native, 2>>();
        assert_eq!(handshake(), Handshake::Fences);
    });
}

static REGISTRATIONS: AtomicI32 = AtomicI32::new(0);

/// Plays a kernel that has forgotten the registration, as after a checkpoint and restore.
extern "C" fn forgetful_kernel(_: i32, _: *mut libc::siginfo_t, context: *mut libc::ucontext_t) {
    // SAFETY: the kernel passes the interrupted thread's registers, for this handler to change.
    let registers = unsafe { &mut (*context).uc_mcontext };
    let (command, result) = cfg_select! {
        target_arch = "x86_64" => {
            (registers.gregs[libc::REG_RDI as usize], &mut registers.gregs[libc::REG_RAX as usize])
        }
        _ => { (registers.regs[0], &mut registers.regs[0]) }
    };
    if command as i32 == MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED {
        REGISTRATIONS.fetch_add(1, Relaxed);
    }
    *result = match REGISTRATIONS.load(Relaxed) {
        0 => -libc::EPERM as _,
        // SAFETY: no pointers. The kernel ignores the last argument, and the filter lets it by.
        _ => unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 1) as _ },
    };
}

test!(a_lost_registration_is_renewed on Probe: AsymmetricFixed, AsymmetricEager);
fn a_lost_registration_is_renewed<R: Lock>() {
    in_child(|| {
        assert_eq!(handshake(), Handshake::Membarrier);
        let handler = forgetful_kernel as *const () as usize;
        // SAFETY: with `SA_SIGINFO` a handler takes these three arguments.
        unsafe { system::install_handler(libc::SIGSYS, handler, libc::SA_SIGINFO) };
        system::filter_membarrier(argument_is(2, 0), SeccompAction::Trap);
        hand_over_after_a_handshake::<R>();
        assert_eq!(REGISTRATIONS.load(Relaxed), 1);
        assert_eq!(handshake(), Handshake::Membarrier);
    });
}

test!(store_buffering_is_excluded_by_real_fences);
fn store_buffering_is_excluded_by_real_fences() {
    in_child(|| {
        system::refuse_membarrier(libc::ENOSYS);
        assert_eq!(
            lock_tests::litmus::with_handshake(200 * MILLISECOND).failures,
            0
        );
    });
}
