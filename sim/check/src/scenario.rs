//! What the threads of one schedule do.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use fastrand::Rng;
use raw_lock::{Local, Platform};
use sim_model::fibers::Fibers;

use super::form::{About, Call, Erased, Form};
use super::meetings::{CLOSER, Meetings};
use super::platform::{self, Checked, act, step, with};
use super::report::Fault;
use super::scheduler::NEVER;
use super::state::{LOCKS, Rules, World};

const TIMEOUTS: [Duration; 6] = [
    Duration::ZERO,
    Duration::from_micros(10),
    Duration::from_millis(1),
    Duration::from_millis(20),
    Duration::from_secs(1),
    Duration::MAX,
];

#[derive(Clone, Copy)]
struct Turn {
    thread: usize,
    lock: usize,
    call: Call,
    /// Made on lock 1 while holding lock 0.
    nested: Option<Call>,
    /// Whether the thread then gives back its nodes and seats, as if another took its place.
    retires: bool,
}

#[derive(Default)]
struct Subject {
    /// `None` before it is created and after it is freed.
    memory: Cell<Option<Erased>>,
    /// Calls that have neither returned nor got the lock.
    calls_left: Cell<usize>,
    last_preferred: Cell<Option<usize>>,
}

pub(super) struct Scenario<'a> {
    form: &'a dyn Form,
    about: About,
    turns: Vec<Turn>,
    locks: [Subject; LOCKS],
    /// Whether a lock's last holder frees it at once.
    frees_early: bool,
    has_claims: bool,
    /// Present if threads use the condition variable of lock 0.
    meetings: Option<Meetings>,
    started: Cell<bool>,
    threads_left: Cell<usize>,
}

impl<'a> Scenario<'a> {
    /// Runs one schedule to its end or its first fault.
    pub(super) fn run(
        form: &'a dyn Form,
        rules: Rules,
        threads: usize,
        mut random: Rng,
        traced: bool,
        fibers: &mut Fibers<'a>,
    ) -> io::Result<World> {
        let scenario: Self = Self::draw(form, threads, &mut random);
        let world: RefCell<World> =
            RefCell::new(World::new::<Checked>(random, threads, rules, traced));
        world.borrow_mut().choose();
        scenario.create_locks(&mut world.borrow_mut());
        platform::enter(&world, || {
            let mut fibers = scopeguard::guard(fibers, Fibers::clear);
            let shared: *const Self = &raw const scenario;
            for thread in 0..threads {
                // SAFETY: the fibers are cleared while the scenario lives. After that no lock is
                // used or dropped: those that are left go with the world's memory.
                unsafe { fibers.spawn(move || (*shared).thread(thread)) }?;
            }
            let drive = AssertUnwindSafe(|| {
                while let Some(thread) = with(|world| world.running()) {
                    if fibers.resume(thread) {
                        with(World::leave);
                    }
                }
            });
            if let Err(panic) = catch_unwind(drive) {
                with(|world| world.fail(Fault::Panic, describe(world.current, &*panic)));
            }
            io::Result::Ok(())
        })?;
        Ok(world.into_inner())
    }

    fn draw(form: &'a dyn Form, threads: usize, random: &mut Rng) -> Self {
        let mut menu: Vec<Call> = vec![Call::Lock; random.u8(1..=3).into()];
        let mut timeout = || TIMEOUTS[random.u8(..TIMEOUTS.len() as u8) as usize];
        let extras: [Call; _] = [
            Call::TryLockFor(timeout()),
            Call::TryLockFor(timeout()),
            Call::TryLockUntil(timeout()),
            Call::TryLock,
            Call::LockAndUnlockFair,
            Call::LockThen,
            Call::Query,
            Call::ClaimPreference,
            Call::GiveUpPreference,
        ];
        // Leaving calls out of a schedule makes the rest meet more often.
        menu.extend(
            extras
                .iter()
                .filter(|&&call| form.offers(call) && random.bool()),
        );
        if form.offers(Call::With) {
            // It takes three closures at once for one to be served.
            menu.extend(vec![Call::With; random.u8(1..=24).into()]);
        }
        if form.offers(Call::TryRead) {
            let timeout: Option<Duration> = random.choice(TIMEOUTS);
            let reads: [Call; _] = [
                Call::Read(timeout),
                Call::TryRead,
                Call::Upgrade(None),
                Call::Upgrade(timeout),
                Call::Downgrade,
            ];
            menu.extend(
                reads
                    .iter()
                    .filter(|&&call| form.offers(call) && random.bool()),
            );
            // A bias needs a run of reads.
            menu.extend(vec![Call::Read(None); random.u8(1..=12).into()]);
        }
        let call = |random: &mut Rng| menu[random.u8(..menu.len() as u8) as usize];

        let has_two_locks: bool = random.u8(..4) == 0;
        let has_churn: bool = random.u8(..4) == 0;
        let most_turns: u8 = random.u8(1..=4);
        let mut turns: Vec<Turn> = Vec::with_capacity(4 * threads);
        for thread in 0..threads {
            // A long run of one thread is what uses up a stealing bound.
            let is_greedy: bool = random.u32(..4 * threads as u32) == 0;
            for _ in 0..random.u8(1..=if is_greedy { 16 } else { most_turns }) {
                let lock: usize = usize::from(has_two_locks && random.bool());
                let nests: bool = has_two_locks && lock == 0 && random.bool();
                turns.push(Turn {
                    thread,
                    lock,
                    call: call(random),
                    nested: nests.then(|| call(random)),
                    retires: has_churn && random.bool(),
                });
            }
        }
        let meetings: Option<Meetings> =
            (form.offers(Call::Wait(None)) && random.u8(..4) == 0).then(Meetings::default);
        for turn in turns.iter_mut().filter(|_| meetings.is_some()) {
            if let Some(call) = Meetings::draw(turn.thread, &TIMEOUTS, random) {
                *turn = Turn {
                    lock: 0,
                    call,
                    nested: None,
                    ..*turn
                };
            }
        }
        if meetings.is_some() {
            turns.push(Turn {
                thread: CLOSER,
                lock: 0,
                call: Meetings::closing(random),
                nested: None,
                retires: false,
            });
        }
        let about: About = form.about();
        Self {
            form,
            about,
            turns,
            locks: Default::default(),
            frees_early: about.frees_early && meetings.is_none() && random.u8(..4) == 0,
            has_claims: menu.contains(&Call::ClaimPreference),
            meetings,
            started: Cell::new(false),
            threads_left: Cell::new(threads),
        }
    }

    fn create_locks(&self, world: &mut World) {
        for (index, lock) in self.locks.iter().enumerate() {
            let uses = |turn: &&Turn| turn.lock == index || (index == 1 && turn.nested.is_some());
            lock.calls_left.set(self.turns.iter().filter(uses).count());
            if lock.calls_left.get() > 0 {
                let memory: Erased = world.allocate(self.about.layout);
                // SAFETY: fresh memory of the form's layout.
                unsafe { self.form.create(memory) };
                lock.memory.set(Some(memory));
                if let Some(timeline) = &mut world.timeline {
                    timeline.names.classify(memory.addr().get(), 0, "mutex");
                }
            }
        }
    }

    fn thread(&self, thread: usize) {
        if !self.started.replace(true) {
            for memory in self.locks.iter().filter_map(|lock| lock.memory.get()) {
                // SAFETY: created by this form, and not freed.
                unsafe { self.form.label(memory) };
            }
        }
        for turn in self.turns.iter().filter(|turn| turn.thread == thread) {
            step();
            match (&self.meetings, turn.call) {
                (Some(meetings), Call::Wait(_) | Call::Notify { .. }) => self.meet(meetings, turn),
                _ => _ = self.call(turn.lock, turn.call, turn.nested),
            }
            if turn.retires {
                with(|world| world.say(|| "retires".to_owned()));
                Local::retire::<Checked>();
            }
        }
        Local::retire::<Checked>();
        with(|world| world.say(|| "ends".to_owned()));
        if self.threads_left.replace(self.threads_left.get() - 1) == 1 {
            with(World::drain_all);
            self.meetings.iter().for_each(Meetings::balance);
            (0..LOCKS).for_each(|index| self.close(index));
            Local::retire::<Checked>();
        }
    }

    /// Returns whether the call got the lock.
    fn call(&self, index: usize, call: Call, nested: Option<Call>) -> bool {
        let lock: &Subject = &self.locks[index];
        let memory: Erased = lock
            .memory
            .get()
            .expect("a lock with calls left is not freed");
        let address: usize = memory.addr().get();
        let (_, requests): (&str, bool) = call.name_and_whether_it_locks();
        let deadline: Option<Duration> = begin(index, address, call);

        let caller: usize = with(|world| world.current);
        let (mut acquired, mut is_last): (bool, bool) = (false, false);
        let mut section = |preferred: bool| {
            acquired = true;
            self.hold(caller, (index, address), call, preferred, nested);
            // Other readers may still be inside.
            is_last = lock.count_call() && !call.reads();
        };
        // SAFETY: created by this form, and not freed until every call has been counted.
        unsafe { self.form.call(memory, call, &mut section) };

        act(|world| {
            world.say(|| {
                if requests && !acquired {
                    "FAILS"
                } else {
                    "RETURNS"
                }
                .to_owned()
            });
            world.progress();
            world.give_up(caller);
            if let Some(deadline) = deadline.filter(|_| !acquired) {
                world.coverage.timeouts += 1;
                if world.clock < deadline {
                    let cause: String =
                        format!("thread {} gave up before its deadline", world.current);
                    world.fail(Fault::GaveUp, cause);
                }
            }
            if !acquired && self.frees_early {
                // As dropping a reference count would.
                world.drain(world.current);
            }
        });
        if !acquired {
            lock.count_call();
            if nested.is_some() {
                self.locks[1].count_call();
            }
        } else if is_last && self.frees_early {
            self.free(lock);
        }
        acquired
    }

    fn meet(&self, meetings: &Meetings, turn: &Turn) {
        let memory: Erased = (self.locks[0].memory.get()).expect("such a lock is not freed early");
        let address: usize = memory.addr().get();
        let closes: bool = self
            .turns
            .last()
            .is_some_and(|last| std::ptr::eq(last, turn));
        begin(0, address, turn.call);
        let mut section = |preferred: bool| {
            meetings.is_closed.set(meetings.is_closed.get() || closes);
            self.hold(turn.thread, (0, address), turn.call, preferred, None);
        };
        // SAFETY: created by this form, and freed only when every thread has ended.
        let count: usize = unsafe {
            self.form
                .meet(memory, turn.call, &meetings.is_closed, &mut section)
        };
        meetings.note(turn.call, count);
    }

    /// The section of `caller`, which a combiner may run on its own thread.
    fn hold(
        &self,
        caller: usize,
        (index, address): (usize, usize),
        call: Call,
        preferred: bool,
        nested: Option<Call>,
    ) {
        act(|world| {
            let verb: &str = if call.reads() { "READS" } else { "HOLDS" };
            let is_served: bool = caller != world.current;
            world.say_of(address, || match is_served {
                true => format!("{verb} $o for thread {caller}"),
                false => format!("{verb} $o"),
            });
            world.coverage.combined += u64::from(is_served);
            world.progress();
            world.acquire(caller, index, call.reads());
            if preferred && !self.has_claims {
                let last: Option<usize> = self.locks[index]
                    .last_preferred
                    .replace(Some(world.current));
                world.coverage.preference_moves +=
                    u64::from(last.is_some_and(|last| last != world.current));
            }
        });
        match nested {
            Some(call) => _ = self.call(1, call, None),
            // A holder that always ran on would seldom have a queue behind it.
            None if with(|world| world.random.bool()) => Checked::yield_now(),
            None => step(),
        }
        with(|world| {
            world.say_of(address, || "UNLOCKS $o".to_owned());
            world.release(index);
        });
    }

    /// With every other thread gone, the lock must be free.
    fn close(&self, index: usize) {
        if self.locks[index].memory.get().is_none() {
            return;
        }
        self.locks[index].calls_left.set(2);
        if !self.call(index, Call::TryLock, None) {
            let cause: &str = "try_lock failed although no other thread held or awaited the lock";
            act(|world| world.fail(Fault::GaveUp, cause.to_owned()));
        }
        self.free(&self.locks[index]);
    }

    fn free(&self, lock: &Subject) {
        if let Some(memory) = lock.memory.take() {
            // SAFETY: created by this form with this layout, and no call is left to use it.
            unsafe {
                self.form.destroy(memory);
                Checked::deallocate(memory, self.about.layout);
            }
        }
    }
}

impl Subject {
    /// Returns whether it was the last.
    fn count_call(&self) -> bool {
        self.calls_left.replace(self.calls_left.get() - 1) == 1
    }
}

/// Notes the start of a call. Returns its deadline.
fn begin(index: usize, address: usize, call: Call) -> Option<Duration> {
    let (name, requests): (&str, bool) = call.name_and_whether_it_locks();
    with(|world| {
        world.say_of(address, || format!("CALLS $o.{name}"));
        if requests {
            world.request(index);
        }
        let deadline: Option<Duration> =
            call.timeout().map(|time| world.clock.saturating_add(time));
        world.thread().deadline = deadline.filter(|&deadline| deadline < NEVER);
        deadline
    })
}

fn describe(thread: usize, panic: &(dyn Any + Send)) -> String {
    let text: Option<&str> = panic.downcast_ref::<String>().map(String::as_str);
    let text: Option<&str> = text.or_else(|| panic.downcast_ref::<&str>().copied());
    format!("thread {thread} panicked: {}", text.unwrap_or("no message"))
}
