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
        let note = |step| handshaken.raise_if(step == Step::Handshake);
        let waiter = team.enqueue_watched(&mutex, note, || *mutex.lock() *= 10);
        wait_until(|| handshaken.is_raised() && waiter.switches_if_asleep().is_some());
        *guard += 1;
    });
    assert_eq!(mutex.into_inner(), 10);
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

/// Each way to be left without the handshake from the start.
const SANDBOXES: [fn(); 7] = [
    || system::refuse_membarrier(libc::ENOSYS),
    || system::refuse_membarrier(libc::EPERM),
    || system::refuse_membarrier(libc::EINVAL),
    // The call is answered with success, and does nothing.
    || system::refuse_membarrier(0),
    // Registration works, but the call itself does not.
    || {
        let refusal = SeccompAction::Errno(libc::EPERM as u32);
        system::filter_membarrier(argument_is(0, MEMBARRIER_CMD_PRIVATE_EXPEDITED), refusal);
    },
    || (kill_on_membarrier(), assert!(asymmetric::use_real_fences())).1,
    || (kill_on_membarrier(), crate::fences::set_variable("1")).1,
];

test!(without_membarrier_both_sides_run_real_fences on Probe: AsymmetricFixed, AsymmetricEager);
fn without_membarrier_both_sides_run_real_fences<R: Lock>() {
    for enter_sandbox in SANDBOXES {
        in_child(|| {
            enter_sandbox();
            hand_over_after_a_handshake::<R>();
            assert_excludes::<R>(4);
            use_the_shipped_locks();
            assert_eq!(handshake(), Handshake::Fences);
        });
    }
}

test!(real_fences_exclude_biased_readers);
fn real_fences_exclude_biased_readers() {
    in_child(|| {
        system::refuse_membarrier(libc::ENOSYS);
        crate::rwlock::no_reader_sees_half_a_write::<asymmetric::AsymmetricRwLock<Native, 2>>();
        assert_eq!(handshake(), Handshake::Fences);
    });
}

test!(a_queue_lock_never_calls_membarrier on Native: timed_queue, Signal);
fn a_queue_lock_never_calls_membarrier<R: Lock>() {
    in_child(|| {
        kill_on_membarrier();
        assert_hands_over::<R>(|_| thread::sleep(100 * MILLISECOND));
        assert_excludes::<R>(4);
    });
}

test!(withdrawn_from_an_asymmetric_lock_it_aborts on Native: AsymmetricFixed, AsymmetricEager);
fn withdrawn_from_an_asymmetric_lock_it_aborts<R: Lock>() {
    child::in_child_expecting_abort("membarrier", || {
        let mutex = Mutex::<R, _>::new(());
        (0..2).for_each(|_| drop(mutex.lock()));
        assert_eq!(handshake(), Handshake::Membarrier);
        system::refuse_membarrier(libc::EPERM);
        elsewhere(|| drop(mutex.lock()));
    });
}

static REGISTRATIONS: AtomicI32 = AtomicI32::new(0);
static MAY_RETURN: AtomicI32 = AtomicI32::new(0);

/// Has `kernel` answer this process's `membarrier` calls that match `rules`.
fn trap(
    rules: Vec<SeccompRule>,
    kernel: extern "C" fn(i32, *mut libc::siginfo_t, *mut libc::ucontext_t),
) {
    // SAFETY: with `SA_SIGINFO` a handler takes these three arguments.
    unsafe { system::install_handler(libc::SIGSYS, kernel as usize, libc::SA_SIGINFO) };
    system::filter_membarrier(rules, SeccompAction::Trap);
}

/// A kernel whose registration lasts until `MAY_RETURN`.
extern "C" fn slow_kernel(_: i32, _: *mut libc::siginfo_t, _: *mut libc::ucontext_t) {
    REGISTRATIONS.fetch_add(1, Relaxed);
    while MAY_RETURN.load(Relaxed) == 0 {
        thread::yield_now();
    }
}

/// While one thread's `run` is in the registration, another's must finish.
fn passes_a_registration(run: &(dyn Fn() + Sync)) {
    trap(
        argument_is(0, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED),
        slow_kernel,
    );
    team(|team| {
        team.spawn(run);
        wait_until(|| REGISTRATIONS.load(Relaxed) == 1);
        run();
        MAY_RETURN.store(1, Relaxed);
    });
}

test!(a_registration_holds_up_no_other_thread);
fn a_registration_holds_up_no_other_thread() {
    let (mutex, lock) = (asymmetric::Mutex::new(()), asymmetric::RwLock::new(()));
    let use_mutex = || (0..20_000).for_each(|_| drop(mutex.lock()));
    let use_rwlock = || {
        (0..20_000).for_each(|_| drop(lock.read()));
        drop(lock.write());
    };
    in_child(|| passes_a_registration(&use_mutex));
    in_child(|| passes_a_registration(&use_rwlock));
}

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
        trap(argument_is(2, 0), forgetful_kernel);
        hand_over_after_a_handshake::<R>();
        assert_eq!(REGISTRATIONS.load(Relaxed), 1);
        assert_eq!(handshake(), Handshake::Membarrier);
    });
}
