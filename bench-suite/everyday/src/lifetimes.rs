//! Programs whose locks are never contended, but are new, or moved, or many at once.

use std::hint::black_box;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use crate::kit::Kit;
use crate::stage::{Figures, Stage};

/// Makes a mutex, locks it `uses` times, and drops it.
pub(crate) fn short_lived<K: Kit>(stage: &Stage, uses: u32) -> Figures {
    stage.run(1, |actor| {
        while actor.is_running() {
            let mutex: K::Mutex<u64> = K::new(0);
            for _ in 0..uses {
                actor.with::<K, _>(black_box(&mutex), |count| *count += 1);
            }
        }
    })
}

/// Holds sixteen locks at once.
pub(crate) fn sixteen_held<K: Kit>(stage: &Stage) -> Figures {
    let mutexes: [K::Mutex<u64>; 16] = std::array::from_fn(|_| K::new(0));
    let lock_all = || black_box(&mutexes).each_ref().map(K::lock);
    stage.run(1, |actor| {
        while actor.is_running() {
            actor.turn(lock_all, |all| all.iter_mut().for_each(|it| **it += 1));
        }
    })
}

/// Two threads swap batches of a hundred locks, and use each lock `uses` times while they have it.
pub(crate) fn passed_on<K: Kit>(stage: &Stage, uses: u32) -> Figures {
    type Batch<K> = Vec<<K as Kit>::Mutex<u64>>;
    type Ends<K> = (SyncSender<Batch<K>>, Receiver<Batch<K>>);
    let [(to_0, at_0), (to_1, at_1)]: [Ends<K>; 2] = [(); 2].map(|()| sync_channel(1));
    let ends: std::sync::Mutex<Vec<Ends<K>>> = vec![(to_0, at_1), (to_1, at_0)].into();
    stage.run(2, |actor| {
        let (send, receive): Ends<K> = (ends.lock().ok().and_then(|mut ends| ends.pop()))
            .expect("there is a pair for each thread");
        let mut batch: Option<Batch<K>> = Some((0..100).map(|_| K::new(0)).collect());
        while let Some(own) = batch.filter(|_| actor.is_running()) {
            for mutex in &own {
                for _ in 0..uses {
                    actor.with::<K, _>(black_box(mutex), |count| *count += 1);
                }
            }
            batch = send.send(own).ok().and_then(|()| receive.recv().ok());
        }
    })
}
