//! Programs shaped like the parts of a server.

use std::collections::{HashMap, VecDeque};
use std::fmt::Write;
use std::hint::black_box;
use std::thread::sleep;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use lock_harness::workload::Spinner;

use crate::kit::Kit;
use crate::stage::{Figures, Stage};
use crate::turns::multiply;

/// A queue whose users notify while they hold its lock. `None` ends a consumer.
struct Channel<K: Kit> {
    jobs: K::Mutex<VecDeque<Option<u64>>>,
    capacity: usize,
    filled: K::Condvar,
    emptied: K::Condvar,
}

impl<K: Kit> Channel<K> {
    fn new(capacity: usize) -> Self {
        Self {
            jobs: K::new(VecDeque::new()),
            capacity,
            filled: K::Condvar::default(),
            emptied: K::Condvar::default(),
        }
    }

    fn push(&self, job: Option<u64>) {
        let is_full = |jobs: &VecDeque<Option<u64>>| jobs.len() == self.capacity;
        let mut jobs: K::Guard<'_, _> = K::wait_while(&self.emptied, K::lock(&self.jobs), is_full);
        jobs.push_back(job);
        K::notify_one(&self.filled);
    }

    fn pop(&self) -> Option<u64> {
        let mut jobs: K::Guard<'_, _> =
            K::wait_while(&self.filled, K::lock(&self.jobs), VecDeque::is_empty);
        if jobs.len() == self.capacity {
            K::notify_one(&self.emptied);
        }
        jobs.pop_front().flatten()
    }
}

/// One thread makes a job in 500 steps, and eight workers each do one in 1,000.
pub(crate) fn workers<K: Kit>(stage: &Stage) -> Figures {
    const WORKERS: usize = 8;
    let channel: Channel<K> = Channel::new(usize::MAX);
    stage.run(1 + WORKERS, |actor| {
        if actor.number > 0 {
            let work = |job: u64| _ = black_box(multiply(job, 1000));
            return std::iter::from_fn(|| channel.pop()).for_each(work);
        }
        while actor.is_running() {
            let job: u64 = multiply(actor.random.u64(..), 500);
            actor.turn(|| channel.push(Some(job)), |()| ());
        }
        (0..WORKERS).for_each(|_| channel.push(None));
    })
}

/// Four stages of 1 µs each, with a queue of 64 between each and the next.
pub(crate) fn pipeline<K: Kit>(stage: &Stage) -> Figures {
    let channels: [CachePadded<Channel<K>>; 3] = std::array::from_fn(|_| Channel::new(64).into());
    let work: Spinner = Spinner::lasting(1000);
    stage.run(channels.len() + 1, |actor| {
        let output: Option<&CachePadded<Channel<K>>> = channels.get(actor.number);
        let pass_on = |job: Option<u64>| _ = output.inspect(|output| output.push(job));
        match actor.number.checked_sub(1) {
            None => {
                while actor.is_running() {
                    work.run();
                    actor.turn(|| pass_on(Some(0)), |()| ());
                }
            }
            Some(input) => {
                while let Some(job) = channels[input].pop() {
                    work.run();
                    pass_on(Some(job));
                }
            }
        }
        pass_on(None);
    })
}

/// Thirty-two threads share four connections, and use one for a sleep of 50 µs.
pub(crate) fn connections<K: Kit>(stage: &Stage) -> Figures {
    let (spare, returned): (K::Mutex<u32>, K::Condvar) = (K::new(4), K::Condvar::default());
    let take = || *K::wait_while(&returned, K::lock(&spare), |&spare| spare == 0) -= 1;
    let work: Spinner = Spinner::lasting(5000);
    stage.run(32, |actor| {
        while actor.is_running() {
            actor.turn(take, |()| sleep(Duration::from_micros(50)));
            *K::lock(&spare) += 1;
            K::notify_one(&returned);
            work.run();
        }
    })
}

/// Eight threads count random keys in a hash map of sixteen shards.
pub(crate) fn sharded_map<K: Kit>(stage: &Stage) -> Figures {
    let shards: [CachePadded<K::Mutex<HashMap<u16, u64>>>; 16] =
        std::array::from_fn(|_| K::new(HashMap::new()).into());
    stage.run(8, |actor| {
        while actor.is_running() {
            let key: u16 = actor.random.u16(..);
            let shard: &K::Mutex<_> = &shards[usize::from(key) % shards.len()];
            actor.with::<K, _>(shard, move |map| *map.entry(key).or_default() += 1);
        }
    })
}

/// Six threads work 500 ns, and format a line into a shared buffer. Emptying that takes 20 µs.
pub(crate) fn logger<K: Kit>(stage: &Stage) -> Figures {
    let buffer: CachePadded<K::Mutex<String>> = K::new(String::new()).into();
    let [work, flush]: [Spinner; 2] = [500, 20_000].map(Spinner::lasting);
    stage.run(6, |actor| {
        while actor.is_running() {
            work.run();
            let (thread, request): (usize, u32) = (actor.number, actor.random.u32(..));
            let log = move |buffer: &mut String| {
                let _ = writeln!(buffer, "thread {thread} served request {request}");
                if buffer.len() > 8192 {
                    flush.run();
                    buffer.clear();
                }
            };
            actor.with::<K, _>(&buffer, log);
        }
    })
}
