//! Records a lock on real threads, and times it without recording for comparison.

use std::io::{self, Write};
use std::thread;

use lock_harness::catalogue::{Counter, Lock, LockFamily, Visitor};
use lock_harness::progress::Progress;
use lock_harness::workload::{Shared, Workload};
use raw_lock::{Local, Native};
use sim_seam::describe;

use super::entry::{Entry, Span};
use super::format::{Header, Writer};
use super::log::{self, Log};
use super::platform::{MOST_THREADS, Recorded};
use super::runner::{MOST_ENTRIES, Run, entries_per_acquisition, run};

const DEFAULT_ACQUISITIONS: u64 = 20_000;

/// A finished run, ready to be written.
pub struct Recording {
    pub header: Header,
    logs: Vec<Log>,
}

impl Recording {
    /// How many acquisitions a recording of `workload` has, or why it cannot be made.
    pub fn acquisitions(workload: &Workload) -> Result<u64, String> {
        let most: u64 = MOST_ENTRIES / entries_per_acquisition(workload);
        match (workload.threads, workload.acquisitions) {
            (threads, _) if threads > MOST_THREADS => Err(format!(
                "threads is {threads}, but must be from 1 to {MOST_THREADS} in a recording"
            )),
            (_, Some(count)) if count > most => Err(format!(
                "acquisitions is {count}, but must be from 1 to {most} in a recording of this \
                 workload, which is kept in memory until it ends"
            )),
            (_, count) => Ok(count.unwrap_or(DEFAULT_ACQUISITIONS.min(most))),
        }
    }

    pub fn make(lock: Lock, workload: Workload) -> io::Result<Self> {
        struct Both(Lock, Workload);
        impl Visitor for Both {
            type Output = io::Result<Recording>;

            fn visit<F: LockFamily>(self) -> Self::Output {
                Recording::make_of::<F>(self.0.name(), self.1)
            }
        }
        lock.visit(Both(lock, workload))
    }

    fn make_of<F: LockFamily>(name: &str, mut workload: Workload) -> io::Result<Self> {
        let total: u64 = Self::acquisitions(&workload).map_err(io::Error::other)?;
        workload.acquisitions = Some(total);
        // Its first call can take milliseconds.
        raw_lock::handshake();
        // With too few CPUs, a spinning lock that never yields takes minutes.
        let cpus: usize = thread::available_parallelism().map_or(1, usize::from);
        let unrecorded: Option<Run> = (workload.threads <= cpus)
            .then(|| {
                run::<_, false>(
                    &Shared::<Counter<F, Native>>::new(&workload),
                    &workload,
                    total,
                )
            })
            .transpose()?;

        let (recorded, logs): (io::Result<Run>, Vec<Log>) = log::collect(|| {
            let locks: Shared<Counter<F, Recorded>> = Shared::new(&workload);
            log::open(0, 0, usize::MAX);
            describe(&locks, |address, size, region| {
                log::note(Entry::Region(Span { address, size }, region));
            });
            log::close();
            run::<_, true>(&locks, &workload, total)
        });
        Local::retire::<Recorded>();
        let recorded: Run = recorded?;
        if logs.iter().any(Log::is_full) {
            return Err(io::Error::other(format!(
                "the run logged more than fits in {MOST_ENTRIES} entries; ask for fewer acquisitions"
            )));
        }
        workload.acquisitions = Some(recorded.acquisitions.max(1));
        let header: Header = Header {
            lock: name.to_owned(),
            workload,
            recorded_ns_per_acquisition: recorded.ns_per_acquisition,
            unrecorded_ns_per_acquisition: unrecorded.map(|run| run.ns_per_acquisition),
        };
        Ok(Self { header, logs })
    }

    /// The share of the acquisitions that followed another thread's.
    pub fn changes_of_hands(&self) -> f64 {
        let is_acquisition = |(_, entry): &(usize, Entry)| *entry == Entry::Acquired;
        let (mut last, mut changes, mut all): (Option<usize>, u64, u64) = (None, 0, 0);
        for (log, _) in log::merge(&self.logs).filter(is_acquisition) {
            changes += u64::from(last.replace(log).is_some_and(|last| last != log));
            all += 1;
        }
        changes as f64 / all.max(1) as f64
    }

    pub fn write(&self, sink: &mut dyn Write) -> io::Result<()> {
        let mut writer: Writer<'_> = Writer::new(sink, &self.header)?;
        let entries: usize = self.logs.iter().map(Log::len).sum();
        let bar: Progress = Progress::new(entries as u64, "writing").ticking();
        // The first log has the names, and counts as thread 0's.
        for (count, (log, entry)) in (0_u64..).zip(log::merge(&self.logs)) {
            writer.write(log.saturating_sub(1), entry)?;
            if count % 65_536 == 0 {
                bar.reach(count);
            }
        }
        writer.finish()
    }
}
