//! Draws the calls that the threads of one schedule make.

use std::time::Duration;

use fastrand::Rng;

use super::form::Call::{self, *};
use super::form::Form;

const TIMEOUTS: [Duration; 6] = [
    Duration::ZERO,
    Duration::from_micros(10),
    Duration::from_millis(1),
    Duration::from_millis(20),
    Duration::from_secs(1),
    Duration::MAX,
];

/// The thread that never waits on the condition variable, and ends by notifying all who do. So a
/// sleeper that is left has lost a wake-up.
const LAST_NOTIFIER: usize = 0;

#[derive(Clone, Copy)]
pub(super) struct Operation {
    pub(super) thread: usize,
    pub(super) lock: usize,
    pub(super) call: Call,
    /// Made on lock 1 while holding lock 0.
    pub(super) nested: Option<Call>,
    /// Whether the thread then gives back its nodes and seats, as if another took its place.
    pub(super) retires: bool,
}

impl Operation {
    pub(super) fn new(thread: usize, lock: usize, call: Call) -> Self {
        Self {
            thread,
            lock,
            call,
            nested: None,
            retires: false,
        }
    }
}

pub(super) struct Program {
    /// If any use the condition variable, that is lock 0's, and the last notifies all.
    pub(super) operations: Vec<Operation>,
    /// Whether a lock's last holder frees it at once.
    pub(super) frees_early: bool,
    pub(super) has_claims: bool,
}

impl Program {
    pub(super) fn draw(form: &Form, threads: usize, random: &mut Rng) -> Self {
        let calls: Vec<Call> = draw_calls(form, random);
        let call = |random: &mut Rng| calls[random.u8(..calls.len() as u8) as usize];
        let has_two_locks: bool = random.u8(..4) == 0;
        let has_churn: bool = random.u8(..4) == 0;
        let most: u8 = random.u8(1..=4);
        let mut operations: Vec<Operation> = Vec::with_capacity(4 * threads);
        for thread in 0..threads {
            // A long run of one thread is what uses up a bound on barging.
            let is_greedy: bool = random.u32(..4 * threads as u32) == 0;
            for _ in 0..random.u8(1..=if is_greedy { 16 } else { most }) {
                let lock: usize = usize::from(has_two_locks && random.bool());
                let nests: bool = has_two_locks && lock == 0 && random.bool();
                operations.push(Operation {
                    thread,
                    lock,
                    call: call(random),
                    nested: nests.then(|| call(random)),
                    retires: has_churn && random.bool(),
                });
            }
        }
        let has_condvar: bool = (form.offers)(Wait(None)) && random.u8(..4) == 0;
        if has_condvar {
            add_condvar_calls(&mut operations, random);
        }
        Self {
            operations,
            frees_early: form.frees_early && !has_condvar && random.u8(..4) == 0,
            has_claims: calls.contains(&ClaimPreference),
        }
    }
}

/// Those that each operation draws from. Leaving some out makes the rest meet more often.
fn draw_calls(form: &Form, random: &mut Rng) -> Vec<Call> {
    let offers = |call: Call| matches!(call, TryLock | Query) || (form.offers)(call);
    let mut calls: Vec<Call> = vec![Lock; random.u8(1..=3).into()];
    let mut timeout = || TIMEOUTS[random.u8(..TIMEOUTS.len() as u8) as usize];
    let extras: [Call; _] = [
        TryLockFor(timeout()),
        TryLockFor(timeout()),
        TryLockUntil(timeout()),
        TryLock,
        LockAndUnlockFair,
        LockThen,
        Query,
        ClaimPreference,
        GiveUpPreference,
    ];
    calls.extend(extras.iter().filter(|&&it| offers(it) && random.bool()));
    if offers(With) {
        // It takes three closures at once for one to be served.
        calls.extend(vec![With; random.u8(1..=24).into()]);
    }
    if offers(TryRead) {
        let time: Option<Duration> = random.choice(TIMEOUTS);
        let reads: [Call; _] = [Read(time), TryRead, Upgrade(None), Upgrade(time), Downgrade];
        calls.extend(reads.iter().filter(|&&it| offers(it) && random.bool()));
        // A bias needs a run of reads.
        calls.extend(vec![Read(None); random.u8(1..=12).into()]);
    }
    calls
}

fn add_condvar_calls(operations: &mut Vec<Operation>, random: &mut Rng) {
    for operation in operations.iter_mut() {
        let may_wait: bool = operation.thread != LAST_NOTIFIER;
        operation.call = match random.u8(..4) {
            0 => continue,
            1 if may_wait => Wait(None),
            2 if may_wait => Wait(random.choice(TIMEOUTS)),
            _ => Notify {
                all: random.bool(),
                holding: random.bool(),
            },
        };
        (operation.lock, operation.nested) = (0, None);
    }
    let holding: bool = random.bool();
    let last: Call = Notify { all: true, holding };
    operations.push(Operation::new(LAST_NOTIFIER, 0, last));
}
