//! MCS with its node on the stack.

use mcs::LockThen;

use crate::allocator;
use crate::support::*;

test!(closures_and_guards_exclude_each_other on Native: McsSpin, McsBackoff, McsYield);
fn closures_and_guards_exclude_each_other<R: Lock>()
where
    Mutex<R, Counter>: LockThen<Counter>,
{
    let mutex = Mutex::<R, _>::new(Counter::default());
    let visits = hammer(3, &|round| {
        match round % 3 {
            0 => mutex.lock_then(Counter::visit),
            1 => mutex.lock().visit(),
            _ => return mutex.try_lock_then(Counter::visit).is_some(),
        }
        true
    });
    assert_eq!(mutex.into_inner().left, visits);
}

test!(closures_queue_in_order_without_allocating on Probe: McsSpin, McsBackoff, McsYield);
fn closures_queue_in_order_without_allocating<R: Lock>()
where
    Mutex<R, u32>: LockThen<u32>,
{
    let digits = &Mutex::<R, u32>::new(0);
    team(|team| {
        digits.lock_then(|_| {
            for digit in 1..=3 {
                team.enqueue(digits, move || {
                    let calls = allocator::calls();
                    digits.lock_then(|digits| *digits = *digits * 10 + digit);
                    assert_eq!((probe::allocations(), allocator::calls()), (0, calls));
                });
            }
            assert_eq!(digits.try_lock_then(|_| ()), None);
        });
    });
    assert_eq!(digits.try_lock_then(|digits| *digits), Some(123));
}

test!(a_panicking_closure_hands_the_lock_on on Native: McsSpin, McsBackoff, McsYield);
fn a_panicking_closure_hands_the_lock_on<R: Lock>()
where
    Mutex<R, u32>: LockThen<u32>,
{
    let mutex = Mutex::<R, u32>::new(0);
    team(|team| {
        assert!(unwinds(|| {
            mutex.lock_then(|_| {
                team.spawn(|| mutex.lock_then(|count| *count += 1));
                wait_until(|| mutex.is_contended());
                unwind();
            });
        }));
    });
    assert_eq!(mutex.try_lock_then(|count| *count), Some(1));
}
