//! Nodes bypass the global allocator, so the probe counts them.

use std::sync::mpsc;

use crate::allocator;
use crate::support::*;

test!(the_steady_state_allocates_nothing on Probe: generic);
fn the_steady_state_allocates_nothing<R: Lock>() {
    let [outer, inner] = [const { Mutex::<R, _>::new(()) }; 2];
    let use_both = || {
        let guards = (outer.lock(), inner.lock());
        assert!(outer.try_lock().is_none());
        drop(guards);
        drop(inner.try_lock());
    };
    let allocations = || (probe::allocations(), allocator::calls());
    (0..4).for_each(|_| use_both());
    let warm = allocations();
    (0..1000).for_each(|_| use_both());
    assert_eq!(allocations(), warm);
}

test!(contended_hand_offs_allocate_nothing on Probe: generic);
fn contended_hand_offs_allocate_nothing<R: Lock>() {
    let mutex = Mutex::<R, _>::new(Counter::default());
    // Ever: its own node, the lock's, and a seat or a spare for each thread. A qspinlock needs none.
    let most = if R::NAME.starts_with("qspinlock") {
        0
    } else {
        5
    };
    hammer(3, &|_| {
        let calls = allocator::calls();
        mutex.lock().visit();
        // The portable way to sleep allocates on a thread's first use.
        assert!(cfg!(raw_lock_portable) || allocator::calls() == calls);
        assert!(probe::allocations() <= most);
        true
    });
}

test!(everything_is_freed on Probe: generic, AsymmetricOnClh);
fn everything_is_freed<R: Lock>() {
    let before = probe::settled_nodes();
    elsewhere(|| {
        assert_excludes::<R>(3);
        let mutexes = [const { Mutex::<R, _>::new(()) }; 100];
        drop(mutexes.each_ref().map(Mutex::lock));
        elsewhere(|| mem::forget(mutexes[0].lock()));
    });
    assert_eq!(probe::settled_nodes(), before);
}

test!(each_waiter_but_a_pending_one_has_a_node_on_its_own_cache_line on Probe: fifo, QspinBarging);
fn each_waiter_but_a_pending_one_has_a_node_on_its_own_cache_line<R: Lock>() {
    let (mutex, nodes) = (Mutex::<R, _>::new(()), <[AtomicUsize; 3]>::default());
    team(|team| {
        let _guard = mutex.lock();
        for node in &nodes {
            let note = |step: Step| step.node().map_or((), |at| node.store(at, Relaxed));
            team.enqueue_watched(&mutex, note, || drop(mutex.lock()));
        }
    });
    let [first, second, third] = nodes.map(AtomicUsize::into_inner);
    assert_eq!(first == 0, R::NAME == "qspinlock");
    assert!(first != second && second != third && second != 0 && third != 0);
    assert_eq!((first | second | third) % 64, 0);
}

test!(clh_takes_over_its_predecessors_node on Probe: clh);
fn clh_takes_over_its_predecessors_node<R: Lock>() {
    let [outer, inner] = &[const { Mutex::<R, _>::new(()) }; 2];
    team(|team| {
        let mut guard = None;
        let predecessors = steps_of(|| guard = Some(outer.lock())).find_map(Step::node);
        team.enqueue(outer, move || {
            let _guard = outer.lock();
            let own = steps_of(|| drop(inner.lock())).find_map(Step::node);
            assert!(own.is_some() && own == predecessors);
        });
    });
}

// One thread always finds the lock free, and the other always gets it from the first at once.
test!(one_way_hand_offs_allocate_nothing on Probe: mcs, clh);
fn one_way_hand_offs_allocate_nothing<R: Lock>() {
    const ROUNDS: usize = 12;
    let mutex = Mutex::<R, _>::new(());
    let rounds = <[[Flag; 4]; ROUNDS]>::default();
    team(|team| {
        team.spawn(|| {
            for [held, queued, released, done] in &rounds {
                let linger = |step| {
                    if step == Step::Told(Event::Queued) {
                        queued.raise();
                        // Not for ever: an MCS unlock waits for this thread's link.
                        released.wait_at_most(MILLISECOND);
                    }
                };
                held.wait();
                watching(linger, || drop(mutex.lock()));
                done.raise();
            }
        });
        for [held, queued, released, done] in &rounds {
            let guard = mutex.lock();
            held.raise();
            queued.wait();
            drop(guard);
            released.raise();
            done.wait();
        }
    });
    assert!(
        probe::allocations() <= 3,
        "{} nodes in {ROUNDS} rounds",
        probe::allocations()
    );
}

// A CLH lock keeps a node of its last user, so here nodes flow from one thread to the other.
test!(nodes_traded_one_way_level_off on Probe: mcs, clh, asymmetric, AsymmetricOnClh);
fn nodes_traded_one_way_level_off<R: Lock>() {
    let before = probe::settled_nodes();
    // A closure owns each batch, so that the channel compiles once for all forms.
    let (sender, receiver) = mpsc::sync_channel::<Box<dyn Fn() -> bool + Send>>(0);
    team(|team| {
        team.spawn(move || {
            for _ in 0..100 {
                let batch: Vec<_> = (0..50).map(|_| Mutex::<R, _>::new(())).collect();
                batch.iter().for_each(|mutex| drop(mutex.lock()));
                sender.send(Box::new(move || batch[0].is_locked())).unwrap();
            }
        });
        team.spawn(move || {
            let counts = receiver.iter().map(|is_locked| {
                assert!(!is_locked());
                probe::live_nodes() - before
            });
            let peak = counts.max().unwrap();
            assert!(
                peak < 400,
                "{peak} nodes were live at once, of 5,000 traded"
            );
        });
    });
    assert_eq!(probe::settled_nodes(), before);
}
