//! The list of programs.

use std::time::Duration;

use lock_harness::workload::Spinner;

use crate::kit::Kit;
use crate::readers::{RwKit, RwScript};
use crate::stage::Company::{self, Busy, Idle, OneCpu};
use crate::stage::{Figures, Stage};
use crate::{delays, lifetimes, meetings, polling, turns};

/// What a program's threads do. The function of the same name describes each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs)]
pub enum Script {
    Barrier,
    /// A barrier of four threads, with 20 µs of work between meetings.
    Phases,
    Broadcast,
    PingPong,
    Pool,
    Requests,
    LongHolds,
    Crowd,
    Twelve,
    MixedHolds,
    SleepingHolder,
    Transfers,
    LockStep,
    PolledQueue,
    FirstWait,
    Timeout,
    TimedWait,
    RealTime,
    ManyLocks(u32),
    ShortLived(u32),
    PassedOn(u32),
    SixteenHeld,
    /// For a reader-writer lock. The rest are for mutexes.
    Rw(RwScript),
}

/// A script, and the company in which it runs.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs)]
pub struct Program {
    pub script: Script,
    pub company: Company,
    stem: &'static str,
}

/// Every program.
pub fn programs() -> Vec<Program> {
    const ANY: &[Company] = &[Idle, Busy, OneCpu];
    let rw: fn(RwScript) -> Script = Script::Rw;
    let scripts: &[(&str, Script, &[Company])] = &[
        ("barrier", Script::Barrier, ANY),
        ("phases", Script::Phases, &[Idle, Busy]),
        ("broadcast", Script::Broadcast, &[Idle, Busy]),
        ("ping-pong", Script::PingPong, ANY),
        ("pool", Script::Pool, ANY),
        ("requests", Script::Requests, &[Idle, Busy]),
        ("long-holds", Script::LongHolds, &[Idle, Busy]),
        ("crowd", Script::Crowd, &[Idle, Busy]),
        ("twelve", Script::Twelve, &[Idle, Busy]),
        ("mixed-holds", Script::MixedHolds, &[Idle, Busy]),
        ("sleeping-holder", Script::SleepingHolder, &[Idle, Busy]),
        ("transfers", Script::Transfers, &[Idle, Busy]),
        ("lock-step", Script::LockStep, &[Idle]),
        ("polled-queue", Script::PolledQueue, &[Idle]),
        ("first-wait", Script::FirstWait, &[Idle]),
        ("timeout", Script::Timeout, &[Busy]),
        ("timed-wait", Script::TimedWait, &[Busy]),
        ("real-time", Script::RealTime, &[OneCpu]),
        ("many-locks", Script::ManyLocks(1000), &[Idle]),
        ("very-many-locks", Script::ManyLocks(100_000), &[Idle]),
        ("short-lived", Script::ShortLived(1), &[Idle]),
        ("used-300-times", Script::ShortLived(300), &[Idle]),
        (
            "used-a-million-times",
            Script::ShortLived(1_000_000),
            &[Idle],
        ),
        ("passed-on", Script::PassedOn(10), &[Idle]),
        ("passed-on-slowly", Script::PassedOn(1000), &[Idle]),
        ("passed-on-at-a-streak", Script::PassedOn(4200), &[Idle]),
        ("sixteen-held", Script::SixteenHeld, &[Idle]),
        ("rw-constants", rw(RwScript::Constants), &[Idle]),
        ("rw-settings", rw(RwScript::Lookups(20_000)), &[Idle, Busy]),
        ("rw-cache", rw(RwScript::Lookups(100)), &[Idle, Busy]),
        ("rw-table", rw(RwScript::Lookups(3)), ANY),
        ("rw-requests", rw(RwScript::Requests), &[Idle, Busy]),
        ("rw-long-holds", rw(RwScript::LongHolds), &[Idle, Busy]),
        ("rw-many-locks", rw(RwScript::ManyLocks), &[Idle]),
        ("rw-lone-writer", rw(RwScript::LoneWriter), &[Idle, Busy]),
        ("rw-lone-reader", rw(RwScript::LoneReader), &[Idle, Busy]),
    ];
    let in_each_company =
        |&(stem, script, companies): &(&'static str, Script, &'static [Company])| {
            companies.iter().map(move |&company| Program {
                script,
                company,
                stem,
            })
        };
    scripts.iter().flat_map(in_each_company).collect()
}

impl Program {
    /// Its name on the command line and in reports.
    pub fn name(&self) -> String {
        let suffix: &str = match self.company {
            Idle => "",
            Busy => "/busy",
            OneCpu => "/one-cpu",
        };
        format!("{}{suffix}", self.stem)
    }

    /// Whether it is for reader-writer locks.
    pub fn has_readers(&self) -> bool {
        matches!(self.script, Script::Rw(_))
    }

    /// Runs it on mutexes of make `K`. `None` if it has readers.
    pub fn run<K: Kit>(&self, duration: Duration) -> Option<Figures> {
        (!self.has_readers()).then(|| self.stage(duration, &|stage| self.script.run::<K>(stage)))
    }

    /// Runs it on locks of make `L`. `None` unless it has readers.
    pub fn run_rw<L: RwKit>(&self, duration: Duration) -> Option<Figures> {
        match self.script {
            Script::Rw(script) => Some(self.stage(duration, &|stage| script.run::<L>(stage))),
            _ => None,
        }
    }

    /// Runs for `duration` to time every wait, and as long again to count operations and CPU time.
    fn stage(&self, duration: Duration, run: &dyn Fn(&Stage) -> Figures) -> Figures {
        let [timed, counted]: [Figures; 2] = [true, false].map(|times_waits| {
            run(&Stage {
                company: self.company,
                duration,
                times_waits,
            })
        });
        Figures {
            rate: counted.rate,
            cpu: counted.cpu,
            ..timed
        }
    }
}

impl Script {
    fn run<K: Kit>(self, stage: &Stage) -> Figures {
        match self {
            Self::Barrier => meetings::barrier::<K>(stage, 8, Spinner::lasting(0)),
            Self::Phases => meetings::barrier::<K>(stage, 4, Spinner::lasting(20_000)),
            Self::Broadcast => meetings::broadcast::<K>(stage, 16),
            Self::PingPong => meetings::ping_pong::<K>(stage),
            Self::Pool => meetings::pool::<K>(stage),
            Self::TimedWait => meetings::timed_wait::<K>(stage),
            Self::Requests => turns::requests::<K>(stage),
            Self::LongHolds => turns::long_holds::<K>(stage),
            Self::Crowd => turns::crowd::<K>(stage),
            Self::Twelve => turns::twelve::<K>(stage),
            Self::MixedHolds => turns::mixed_holds::<K>(stage),
            Self::SleepingHolder => turns::sleeping_holder::<K>(stage),
            Self::Transfers => turns::transfers::<K>(stage),
            Self::LockStep => polling::lock_step::<K>(stage),
            Self::PolledQueue => polling::polled_queue::<K>(stage),
            Self::ManyLocks(locks) => turns::many_locks::<K>(stage, locks),
            Self::FirstWait => delays::first_wait::<K>(stage),
            Self::Timeout => delays::timeout::<K>(stage),
            Self::RealTime => delays::real_time::<K>(stage),
            Self::ShortLived(uses) => lifetimes::short_lived::<K>(stage, uses),
            Self::PassedOn(uses) => lifetimes::passed_on::<K>(stage, uses),
            Self::SixteenHeld => lifetimes::sixteen_held::<K>(stage),
            Self::Rw(_) => unreachable!("it goes to `run_rw`"),
        }
    }
}
