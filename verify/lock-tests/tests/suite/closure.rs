//! MCS with its node on the stack.

use mcs::{LockThen, McsLock, Spin};

use crate::allocator;
use crate::support::*;

test!(closures_and_guards_exclude_each_other);
fn closures_and_guards_exclude_each_other() {
    let by_closure: Way<mcs::RawSpinMutex> = |mutex, _| mutex.lock_then(visit);
    let by_try: Way<mcs::RawSpinMutex> = |mutex, _| mutex.try_lock_then(Counter::visit);
    assert_ways_exclude(3, &[by_closure, by_lock, by_try]);
}

test!(closures_queue_in_order_without_allocating_and_a_panic_hands_the_lock_on);
fn closures_queue_in_order_without_allocating_and_a_panic_hands_the_lock_on() {
    let digits = &Mutex::<McsLock<Spin, Probe>, u32>::new(0);
    team(|team| {
        let mut was_refused = false;
        let line_up = |_: &mut u32| {
            for digit in 1..=3 {
                team.enqueue(digits, move || {
                    let calls = allocator::calls();
                    digits.lock_then(|digits| *digits = *digits * 10 + digit);
                    assert_eq!((probe::allocations(), allocator::calls()), (0, calls));
                });
            }
            was_refused = digits.try_lock_then(|_| ()).is_none();
            unwind()
        };
        assert!(unwinds(|| digits.lock_then(line_up)));
        assert!(was_refused);
    });
    assert_eq!(digits.try_lock_then(|digits| *digits), Some(123));
}
