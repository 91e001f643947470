//! The events for `tracing`. A thread of their own emits them. So a subscriber that takes locks cannot
//! recurse, and holds up neither the program nor the monitor.

use core::fmt::{self, Display};
use core::panic::AssertUnwindSafe;
use core::time::Duration;
use std::boxed::Box;
use std::string::{String, ToString};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::vec::Vec;
use std::{format, thread};

use tracing::dispatcher::{self, Dispatch};
use tracing::subscriber::NoSubscriber;

use super::cycles::Edge;
use super::sample::Party;

const TARGET: &str = "raw_lock::diagnostics";
/// While a subscriber is stuck, any more are dropped.
const MOST_WAITING: usize = 4096;

type Event = Box<dyn FnOnce() + Send>;

impl Party {
    fn thread(&self) -> String {
        match self.record.thread() {
            Some(thread) => {
                (thread.name()).map_or_else(|| format!("{:?}", thread.id()), str::to_string)
            }
            None => "unknown".to_string(),
        }
    }

    fn line(&self) -> String {
        format!("{}:{}", self.entry.line.file(), self.entry.line.line())
    }

    fn subscriber(&self) -> Option<Dispatch> {
        self.record
            .subscriber()
            .filter(|it| !it.is::<NoSubscriber>())
    }
}

impl Display for Edge {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (waiter, other): (Party, Party) = (self.waiter, self.obstacle);
        write!(
            formatter,
            "{} waits at {} for lock {:#x}, ",
            waiter.thread(),
            waiter.line(),
            waiter.entry.lock
        )?;
        match self.is_held {
            true => write!(
                formatter,
                "which {} took at {}",
                other.thread(),
                other.line()
            ),
            false => write!(
                formatter,
                "behind {}, which wants to write at {}",
                other.thread(),
                other.line()
            ),
        }
    }
}

/// Its thread starts with the first event.
#[derive(Default)]
pub(super) struct Reporter(Option<SyncSender<Event>>);

impl Reporter {
    pub(super) fn stall(&mut self, waiter: Party, holders: &[Party], waited: Duration) {
        let (thread, holders, holder): (String, usize, Option<(String, String)>) = (
            waiter.thread(),
            holders.len(),
            holders.first().map(|it| (it.thread(), it.line())),
        );
        self.send(waiter.subscriber(), move || {
            let (holder_thread, holder_at): (Option<String>, Option<String>) = holder.unzip();
            tracing::warn!(
                target: TARGET,
                lock = format_args!("{:#x}", waiter.entry.lock),
                access = waiter.entry.access.name(),
                waited_ms = waited.as_millis() as u64,
                waiter_thread = thread,
                waiter_at = waiter.line(),
                holder_thread,
                holder_at,
                holders,
                "a thread is still waiting for a lock"
            );
        });
    }

    pub(super) fn deadlock(&mut self, cycle: &[Edge]) {
        let steps: Vec<String> = cycle.iter().map(Edge::to_string).collect();
        self.send(cycle.iter().find_map(|edge| edge.waiter.subscriber()), move || {
            tracing::error!(target: TARGET, threads = steps.len(), cycle = steps.join("; "), "deadlock");
        });
    }

    /// With no subscriber, the event goes to the global one.
    fn send(&mut self, subscriber: Option<Dispatch>, emit: impl FnOnce() + Send + 'static) {
        let start = || {
            let (sender, events): (SyncSender<Event>, Receiver<Event>) =
                mpsc::sync_channel(MOST_WAITING);
            let run = || {
                events
                    .into_iter()
                    .for_each(|event| _ = std::panic::catch_unwind(AssertUnwindSafe(event)))
            };
            _ = thread::Builder::new()
                .name("lock-reporter".into())
                .spawn(run);
            sender
        };
        _ = (self.0.get_or_insert_with(start)).try_send(Box::new(move || match subscriber {
            Some(subscriber) => dispatcher::with_default(&subscriber, emit),
            None => emit(),
        }));
    }
}
