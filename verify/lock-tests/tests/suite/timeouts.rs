//! Timed waiters really join the queue, and really leave it.

use raw_lock::Platform;

use crate::support::*;

test!(a_timeout_expires_and_not_early_and_one_in_the_past_is_a_try on Native: timed, Combining);
fn a_timeout_expires_and_not_early_and_one_in_the_past_is_a_try<R: Timed>() {
    let mutex = Mutex::<R, _>::new(());
    let attempt = |timeout: Duration, is_free: bool| {
        let start = Instant::now();
        assert_eq!(mutex.try_lock_for(timeout).is_some(), is_free);
        let middle = Instant::now();
        assert_eq!(mutex.try_lock_until(middle + timeout).is_some(), is_free);
        assert!(middle >= start + timeout && middle.elapsed() >= timeout);
        assert!(mutex.is_locked() != is_free && !mutex.is_contended());
    };
    for (millis, is_free) in [(0, true), (0, false), (1, false), (8, false)] {
        let _guard = (!is_free).then(|| mutex.lock());
        elsewhere(|| attempt(millis * MILLISECOND, is_free));
        attempt(millis * MILLISECOND, is_free);
    }
    assert_free(&mutex);
}

test!(the_longest_timeouts_wait_for_the_lock on Native: timed);
fn the_longest_timeouts_wait_for_the_lock<R: Timed>() {
    let mutex = &Mutex::<R, _>::new(0);
    for timeout in [Duration::MAX, Duration::from_secs(1 << 62)] {
        team(|team| {
            let guard = mutex.try_lock_for(timeout).unwrap();
            let waiter = team.spawn(move || *mutex.try_lock_for(timeout).unwrap() += 1);
            wait_until(|| mutex.is_contended());
            waiter.await_sleep();
            drop(guard);
        });
    }
    assert_eq!(*mutex.lock(), 2);
}

test!(waiters_that_expire_leave_the_rest_in_order on Probe: timed);
fn waiters_that_expire_leave_the_rest_in_order<R: Timed>() {
    // Every subset of four waiters expires, at the same moment.
    for subset in 0..16 {
        let expires = move |waiter: &usize| subset >> waiter & 1 == 1;
        let served = &Mutex::<R, _>::new(Vec::new());
        team(|team| {
            let guard = served.lock();
            let workers = [0, 1, 2, 3].map(|waiter| {
                let timeout = if expires(&waiter) { HOUR } else { 100 * HOUR };
                team.enqueue(served, move || {
                    if let Some(mut served) = served.try_lock_for(timeout) {
                        served.push(waiter);
                    }
                })
            });
            probe::skip_an_hour();
            (0..4)
                .filter(expires)
                .for_each(|waiter| workers[waiter].finished.wait());
            if subset == 0b1111 {
                assert!(!served.is_contended());
            }
            drop(guard);
        });
        assert_free(served);
        assert_eq!(
            *served.lock(),
            (0..4).filter(|waiter| !expires(waiter)).collect::<Vec<_>>()
        );
    }
}

/// Queues three waiters, lets number `timed` expire, and holds it up `steps` steps into leaving
/// while the lock comes its way. Returns `false` if it had left by then.
fn grant_while_leaving<R: Timed>(timed: usize, steps: usize) -> bool {
    let served = &Mutex::<R, _>::new(Vec::new());
    let [asleep, expired, stalled, resume, gave_up] = &[(); 5].map(|()| Flag::default());
    team(|team| {
        let guard = served.lock();
        let workers = [0, 1, 2].map(|waiter| {
            if waiter != timed {
                return team.enqueue(served, move || served.lock().push(waiter));
            }
            let (mut taken, mut has_place) = (0.., timed == 0);
            let stall = move |step: Step| {
                has_place |= step.is_queued();
                if step.is_sleep() && has_place && !expired.is_raised() {
                    asleep.raise();
                    expired.wait();
                }
                if expired.is_raised() && taken.next() == Some(steps) {
                    stalled.raise();
                    // Not for ever: the unlock may rightly be waiting for this thread.
                    resume.wait_at_most(2 * MILLISECOND);
                }
            };
            team.enqueue_watched(served, stall, move || match served.try_lock_for(HOUR) {
                Some(mut served) => served.push(waiter),
                None => gave_up.raise(),
            })
        });
        asleep.wait();
        probe::skip_an_hour();
        expired.raise();
        wait_until(|| stalled.is_raised() || workers[timed].finished.is_raised());
        let was_stalled = stalled.is_raised();
        drop(guard);
        workers[..timed]
            .iter()
            .for_each(|worker| worker.finished.wait());
        resume.raise();
        assert!(was_stalled || gave_up.is_raised());
    });
    assert_free(served);
    let expected: Vec<_> = (0..3)
        .filter(|&w| w != timed || !gave_up.is_raised())
        .collect();
    assert_eq!(
        *served.lock(),
        expected,
        "waiter {timed} held up at step {steps}"
    );
    stalled.is_raised()
}

test!(first_middle_and_last_waiter_expire_at_the_grant on Probe: timed);
fn first_middle_and_last_waiter_expire_at_the_grant<R: Timed>() {
    for timed in 0..3 {
        // A leaving waiter may poll once more, and its reads are all alike.
        let steps = (0..12).chain((12..).step_by(7));
        let races = steps
            .take_while(|&steps| grant_while_leaving::<R>(timed, steps))
            .count();
        assert!(races > 1);
    }
}

test!(short_timeouts_race_with_hand_offs on Native: timed);
fn short_timeouts_race_with_hand_offs<R: Timed>() {
    let mut ways: [Way<R>; 8] = [by_timeout; 8];
    ways[0] = by_lock;
    assert_ways_exclude(6, &ways);
}

test!(abandoned_nodes_do_not_pile_up on Probe: timed);
fn abandoned_nodes_do_not_pile_up<R: Timed>() {
    let mutex = &Mutex::<R, _>::new(());
    let before = probe::settled_nodes();
    team(|team| {
        let guard = mutex.lock();
        // Each waiter leaves with another behind it, so the queue never empties.
        let enqueue_for = |timeout| {
            let deadline = Probe::<probe::Roomy>::now() + timeout;
            team.enqueue(mutex, move || drop(mutex.try_lock_until(deadline)))
        };
        let mut ahead = enqueue_for(HOUR);
        for _ in 0..40 {
            let behind = enqueue_for(HOUR * 3 / 2);
            probe::skip_an_hour();
            mem::replace(&mut ahead, behind).finished.wait();
            wait_until(|| mutex.is_contended());
        }
        assert!(probe::live_nodes() <= before + 8);
        drop(guard);
    });
    assert_free(mutex);
}
