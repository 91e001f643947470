//! The list of programs.

use std::time::Duration;

use crossbeam_utils::CachePadded;
use lock_harness::workload::Spinner;

use crate::cold::ColdScript;
use crate::kit::{Kit, RwKit};
use crate::readers::RwScript;
use crate::stage::Company::{self, Busy, Idle, OneCpu, Quota};
use crate::stage::{Actor, Figures, Stage};
use crate::{bystanders, delays, lifetimes, meetings, polling, services, turns};

/// What a program's threads do. The function of the same name describes each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Script {
    Barrier,
    /// A barrier of four threads, with 20 µs of work between meetings.
    Phases,
    Broadcast(usize),
    PingPong,
    Pool,
    Requests,
    LongHolds,
    Crowd,
    Arithmetic(usize, [u32; 2]),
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
    Workers,
    Pipeline,
    Connections,
    ShardedMap,
    Logger,
    Frame(usize, u64),
    Background,
    MillionLocks,
    Bystander,
    ContendedBystander,
    Idle,
    Cold(ColdScript),
    /// For a reader-writer lock. The rest are for mutexes.
    Rw(RwScript),
}

/// A script, and the company in which it runs.
#[derive(Clone, Copy, Debug)]
pub struct Program {
    script: Script,
    company: Company,
    /// Every second script is set aside, so that a change tuned on the rest can be tried on new ones.
    pub is_held_out: bool,
    stem: &'static str,
}

/// Every program.
pub fn programs() -> Vec<Program> {
    const ANY: &[Company] = &[Idle, Busy, OneCpu];
    let rw: fn(RwScript) -> Script = Script::Rw;
    let scripts: &[(&str, Script, &[Company])] = &[
        ("barrier", Script::Barrier, ANY),
        ("phases", Script::Phases, &[Idle, Busy]),
        ("broadcast", Script::Broadcast(16), &[Idle, Busy]),
        ("ping-pong", Script::PingPong, ANY),
        ("pool", Script::Pool, ANY),
        ("requests", Script::Requests, &[Idle, Busy]),
        ("long-holds", Script::LongHolds, &[Idle, Busy]),
        ("crowd", Script::Crowd, &[Idle, Busy]),
        ("twelve", Script::Arithmetic(12, [27, 100]), &[Idle, Busy]),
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
        ("bystander", Script::Bystander, &[Idle]),
        ("workers", Script::Workers, &[Idle, Busy]),
        ("broadcast-256", Script::Broadcast(256), &[Idle]),
        ("frame", Script::Frame(4, 200), &[Idle]),
        ("background", Script::Background, &[Busy]),
        ("short-turns", Script::Arithmetic(36, [5, 5]), &[Idle]),
        ("eight", Script::Arithmetic(8, [100, 300]), &[Quota]),
        ("million-locks", Script::MillionLocks, &[Idle]),
        ("beside-relocker", Script::Frame(1, 20_000), &[Idle]),
        ("pair", Script::Arithmetic(2, [50, 200]), &[Idle]),
        ("pipeline", Script::Pipeline, ANY),
        ("connections", Script::Connections, &[Idle, Busy]),
        ("sharded-map", Script::ShardedMap, &[Idle, Busy]),
        ("logger", Script::Logger, &[Idle, Busy, Quota]),
        ("contended-bystander", Script::ContendedBystander, &[Idle]),
        ("idle", Script::Idle, &[Idle]),
        ("rw-constants", rw(RwScript::Constants), &[Idle]),
        ("rw-settings", rw(RwScript::Lookups(20_000)), &[Idle, Busy]),
        ("rw-cache", rw(RwScript::Lookups(100)), &[Idle, Busy]),
        ("rw-table", rw(RwScript::Lookups(3)), ANY),
        ("rw-requests", rw(RwScript::Requests), &[Idle, Busy]),
        ("rw-long-holds", rw(RwScript::LongHolds), &[Idle, Busy]),
        ("rw-many-locks", rw(RwScript::ManyLocks), &[Idle]),
        ("rw-lone-writer", rw(RwScript::LoneWriter), &[Idle, Busy]),
        ("rw-lone-reader", rw(RwScript::LoneReader), &[Idle, Busy]),
        ("rw-frame", rw(RwScript::Frame), &[Idle]),
        ("rw-sleepy-readers", rw(RwScript::SleepyReaders), &[Idle]),
        ("rw-background", rw(RwScript::Background), &[Busy]),
        ("rw-bystander", rw(RwScript::Bystander), &[Idle]),
        ("cold-writes", Script::Cold(ColdScript::Writes), &[Idle]),
        ("cold-pair", Script::Cold(ColdScript::Table(2)), &[Idle]),
        (
            "cold-table",
            Script::Cold(ColdScript::Table(8)),
            &[Idle, Busy],
        ),
        ("cold-journal", Script::Cold(ColdScript::Journal), &[Idle]),
        ("cold-tree", Script::Cold(ColdScript::Tree), &[Idle]),
        (
            "rw-cold-writes",
            rw(RwScript::Cold(ColdScript::Writes)),
            &[Idle],
        ),
        (
            "rw-cold-table",
            rw(RwScript::Cold(ColdScript::Table(8))),
            &[Idle],
        ),
    ];
    let mut programs: Vec<Program> = Vec::new();
    for (index, &(stem, script, companies)) in scripts.iter().enumerate() {
        programs.extend(companies.iter().map(|&company| Program {
            script,
            company,
            is_held_out: index % 2 == 1,
            stem,
        }));
    }
    programs
}

impl Program {
    /// Its name on the command line and in reports.
    pub fn name(&self) -> String {
        let suffix: &str = match self.company {
            Idle => "",
            Busy => "/busy",
            OneCpu => "/one-cpu",
            Quota => "/quota",
        };
        format!("{}{suffix}", self.stem)
    }

    /// Whether it is for reader-writer locks.
    pub fn has_readers(&self) -> bool {
        matches!(self.script, Script::Rw(_))
    }

    /// Whether it counts the wake-ups of blocked threads, and no operations.
    pub fn is_idle(&self) -> bool {
        self.script == Script::Idle
    }

    pub(crate) fn run<K: Kit>(&self, duration: Duration) -> Figures {
        self.stage(duration, &|stage| self.script.run::<K>(stage))
    }

    pub(crate) fn run_rw<L: RwKit>(&self, duration: Duration) -> Figures {
        let Script::Rw(script) = self.script else {
            unreachable!("it goes to `run`")
        };
        self.stage(duration, &|stage| script.run::<L>(stage))
    }

    /// Runs for `duration` to time every wait, and as long again to count operations and CPU time.
    fn stage(&self, duration: Duration, run: &dyn Fn(&Stage) -> Figures) -> Figures {
        let run = |times_waits: bool| {
            run(&Stage {
                company: self.company,
                duration,
                times_waits,
            })
        };
        let timed: Figures = run(true);
        if self.is_idle() {
            return timed;
        }
        Figures {
            median: timed.median,
            p99: timed.p99,
            worst: timed.worst,
            ..run(false)
        }
    }
}

impl Script {
    fn run<K: Kit>(self, stage: &Stage) -> Figures {
        let mutex: CachePadded<K::Mutex<()>> = K::new(()).into();
        let lock =
            |actor: &mut Actor<'_>, work: Spinner| actor.with::<K, _>(&mutex, move |()| work.run());
        match self {
            Self::Barrier => meetings::barrier::<K>(stage, 8, Spinner::lasting(0)),
            Self::Phases => meetings::barrier::<K>(stage, 4, Spinner::lasting(20_000)),
            Self::Broadcast(listeners) => meetings::broadcast::<K>(stage, listeners),
            Self::PingPong => meetings::ping_pong::<K>(stage),
            Self::Pool => meetings::pool::<K>(stage),
            Self::TimedWait => meetings::timed_wait::<K>(stage),
            Self::Requests => turns::requests::<K>(stage),
            Self::LongHolds => turns::long_holds::<K>(stage),
            Self::Crowd => turns::crowd::<K>(stage),
            Self::Arithmetic(threads, steps) => turns::arithmetic::<K>(stage, threads, steps),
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
            Self::Workers => services::workers::<K>(stage),
            Self::Pipeline => services::pipeline::<K>(stage),
            Self::Connections => services::connections::<K>(stage),
            Self::ShardedMap => services::sharded_map::<K>(stage),
            Self::Logger => services::logger::<K>(stage),
            Self::Frame(workers, hold_ns) => delays::frame(stage, (workers, hold_ns), lock, lock),
            Self::Background => delays::background(stage, lock, lock),
            Self::MillionLocks => bystanders::million_locks::<K>(stage),
            Self::Bystander => bystanders::bystander::<K>(stage),
            Self::ContendedBystander => bystanders::contended_bystander::<K>(stage),
            Self::Idle => bystanders::idle::<K>(stage),
            Self::Cold(script) => {
                let turn = |actor: &mut Actor<'_>, section: &(dyn Fn() + Sync)| {
                    actor.with::<K, _>(&mutex, move |()| section());
                };
                script.run(stage, turn, turn)
            }
            Self::Rw(_) => unreachable!("it goes to `run_rw`"),
        }
    }
}
