//! What each thread was doing when a run could not go on.

use std::fmt;

use serde::{Deserialize, Serialize};
use sim_model::engine::{group_threads, list_threads};

use crate::place::{Place, ThreadName};

#[derive(Clone, Serialize, Deserialize)]
pub struct Standstill {
    pub threads: Vec<Waiter>,
    /// Threads of which each waits for the next, and the last for the first. It is empty if there are none.
    pub cycle: Vec<usize>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Waiter {
    pub thread: ThreadName,
    pub doing: String,
    pub at: Place,
    /// Where in memory the lock is that it waits for.
    pub lock: Option<String>,
    pub holders: Vec<LockHolder>,
    pub joins: Option<usize>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct LockHolder {
    pub thread: ThreadName,
    pub took_it_at: Place,
    pub has_ended: bool,
}

impl Standstill {
    /// `threads` are in the order of their numbers.
    pub fn new(threads: Vec<Waiter>) -> Self {
        let cycle: Vec<usize> = find_cycle(&threads);
        Self { threads, cycle }
    }
}

fn find_cycle(threads: &[Waiter]) -> Vec<usize> {
    let awaited = |waiter: &Waiter| {
        let holders = waiter.holders.iter().map(|it| it.thread.number);
        let index = |number: usize| threads.binary_search_by_key(&number, |it| it.thread.number);
        (holders.chain(waiter.joins).flat_map(index)).collect()
    };
    // A search in depth, which uses each edge up.
    let mut edges: Vec<Vec<usize>> = threads.iter().map(awaited).collect();
    for start in 0..threads.len() {
        let mut path: Vec<usize> = vec![start];
        while let Some(&last) = path.last() {
            match edges[last].pop() {
                None => _ = path.pop(),
                Some(next) if let Some(first) = path.iter().position(|&it| it == next) => {
                    let cycle = path[first..].iter();
                    return cycle.map(|&it| threads[it].thread.number).collect();
                }
                Some(next) => path.push(next),
            }
        }
    }
    Vec::new()
}

impl Waiter {
    fn activity(&self) -> String {
        const MOST_HOLDERS: usize = 4;
        let mut text: String = format!("{}{}", self.doing, self.at);
        text.extend((self.lock.iter()).map(|lock| format!("\n      the lock: {lock}")));
        for holder in self.holders.iter().take(MOST_HOLDERS) {
            let end: &str = if holder.has_ended {
                ", and has ended"
            } else {
                ""
            };
            text += &format!(
                "\n      {} took it{}{end}",
                holder.thread, holder.took_it_at
            );
        }
        if let more @ 1.. = self.holders.len().saturating_sub(MOST_HOLDERS) {
            text += &format!("\n      and so did {more} more");
        }
        text
    }
}

/// Each line starts with a line break.
impl fmt::Display for Standstill {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let activities = self.threads.iter().map(|it| (&it.thread, it.activity()));
        for (activity, threads) in group_threads(activities) {
            let numbers: Vec<usize> = threads.iter().map(|it| it.number).collect();
            match threads[..] {
                [thread] => write!(formatter, "\n  {thread}: {activity}")?,
                _ => formatter.write_str(&list_threads(&numbers, &activity))?,
            }
        }
        match self.cycle[..] {
            [] => Ok(()),
            [only] => write!(formatter, "\n  The cycle: thread {only} waits for itself."),
            [first, ref rest @ ..] => {
                write!(formatter, "\n  The cycle: thread {first}")?;
                (rest.iter())
                    .try_for_each(|it| write!(formatter, " waits for thread {it}, which"))?;
                write!(formatter, " waits for thread {first}.")
            }
        }
    }
}
