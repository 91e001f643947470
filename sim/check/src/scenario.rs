//! Runs the threads of one schedule, and tells the monitor of their calls.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{self, NonNull};
use std::time::Duration;

use fastrand::Rng;
use raw_lock::{Local, Platform};
use sim_model::fibers::Fibers;

use super::form::{Call, Client, Form, Instance};
use super::platform::{self, Checked, act, step, with};
use super::program::{Operation, Program};
use super::report::Fault;
use super::scheduler::NEVER;
use super::state::{LOCKS, Rules, World};

#[derive(Default)]
struct Lock {
    /// `None` if it is never used, and after it is freed.
    instance: Cell<Option<NonNull<dyn Instance>>>,
    /// Calls that have neither returned nor got the lock.
    calls_left: Cell<usize>,
    last_preferred: Cell<Option<usize>>,
}

impl Lock {
    /// Returns whether it was the last.
    fn count_call(&self) -> bool {
        self.calls_left.replace(self.calls_left.get() - 1) == 1
    }
}

struct Scenario<'a> {
    form: &'a Form,
    program: Program,
    locks: [Lock; LOCKS],
    /// Set under the lock by the last notifier. No one waits after that.
    is_closed: Cell<bool>,
    notifications_sent: Cell<u64>,
    has_started: Cell<bool>,
    threads_left: Cell<usize>,
}

/// Runs one schedule to its end or its first fault.
pub(super) fn run<'a>(
    form: &'a Form,
    rules: Rules,
    threads: usize,
    mut random: Rng,
    traced: bool,
    fibers: &mut Fibers<'a>,
) -> io::Result<World> {
    let scenario: Scenario<'_> = Scenario {
        form,
        program: Program::draw(form, threads, &mut random),
        locks: Default::default(),
        is_closed: Cell::new(false),
        notifications_sent: Cell::new(0),
        has_started: Cell::new(false),
        threads_left: Cell::new(threads),
    };
    let mut world: World = World::new::<Checked>(random, threads, rules, traced);
    world.choose();
    scenario.create_locks(&mut world);
    let world: RefCell<World> = RefCell::new(world);
    platform::enter(&world, || {
        let mut fibers = scopeguard::guard(fibers, Fibers::clear);
        let shared: *const Scenario<'a> = &raw const scenario;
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

fn describe(thread: usize, panic: &(dyn Any + Send)) -> String {
    let text: Option<&str> = panic.downcast_ref::<String>().map(String::as_str);
    let text: Option<&str> = text.or_else(|| panic.downcast_ref::<&str>().copied());
    format!("thread {thread} panicked: {}", text.unwrap_or("no message"))
}

impl Scenario<'_> {
    fn create_locks(&self, world: &mut World) {
        for (index, lock) in self.locks.iter().enumerate() {
            let uses = |it: &&Operation| it.lock == index || (index == 1 && it.nested.is_some());
            let calls: usize = self.program.operations.iter().filter(uses).count();
            if calls > 0 {
                let instance: NonNull<dyn Instance> = (self.form.create)(&mut world.memory);
                world.name(instance.addr().get(), self.form.layout.size(), "mutex");
                lock.instance.set(Some(instance));
                lock.calls_left.set(calls);
            }
        }
    }

    fn thread(&self, thread: usize) {
        if !self.has_started.replace(true) {
            for instance in self.locks.iter().filter_map(|lock| lock.instance.get()) {
                // SAFETY: it is not freed.
                unsafe { instance.as_ref() }.label_fields();
            }
        }
        let operations: &[Operation] = &self.program.operations;
        for operation in operations.iter().filter(|it| it.thread == thread) {
            step();
            self.call(operation);
            if operation.retires {
                with(|world| world.say("retires"));
                Local::retire::<Checked>();
            }
        }
        Local::retire::<Checked>();
        with(|world| world.say("ends"));
        if self.threads_left.replace(self.threads_left.get() - 1) == 1 {
            self.finish(thread);
        }
    }

    /// With every other thread gone, each notification must have ended one wait, and each lock be free.
    fn finish(&self, thread: usize) {
        act(|world| {
            world.drain_all();
            let (sent, received): (u64, u64) =
                (self.notifications_sent.get(), world.coverage.notifications);
            if sent != received {
                let cause: String =
                    format!("{sent} notifications were sent, and {received} received");
                world.fail(Fault::LostWakeUp, cause);
            }
        });
        for (index, lock) in self.locks.iter().enumerate() {
            lock.calls_left.set(2);
            let try_lock: Operation = Operation::new(thread, index, Call::TryLock);
            if lock.instance.get().is_some() && !self.call(&try_lock) {
                let cause: &str =
                    "try_lock failed although no other thread held or awaited the lock";
                act(|world| world.fail(Fault::GaveUp, cause));
            }
            self.free(lock);
        }
        Local::retire::<Checked>();
    }

    /// Returns whether the call got the lock.
    fn call(&self, operation: &Operation) -> bool {
        let Operation { thread, call, .. } = *operation;
        let lock: &Lock = &self.locks[operation.lock];
        let instance: NonNull<dyn Instance> =
            (lock.instance.get()).expect("a lock with calls left is not freed");
        let mut caller: Caller<'_> = Caller {
            scenario: self,
            operation,
            address: instance.addr().get(),
            has_acquired: false,
            is_last: false,
            notifications: 0,
        };
        let deadline: Option<Duration> = with(|world| {
            world.say_of(caller.address, format_args!("CALLS $o.{}", call.name()));
            if call.locks() {
                world.request(operation.lock);
            }
            let deadline: Option<Duration> =
                call.timeout().map(|time| world.clock.saturating_add(time));
            world.thread().deadline = deadline.filter(|&deadline| deadline < NEVER);
            deadline
        });
        // SAFETY: it is not freed until every call has been counted.
        unsafe { instance.as_ref() }.call(call, &mut caller);

        let (has_acquired, count): (bool, u64) = (caller.has_acquired, caller.notifications);
        act(|world| {
            match call {
                Call::Wait(_) => {
                    world.coverage.notifications += count;
                    world.say(format_args!("RETURNS, with {count} received"));
                }
                Call::Notify { .. } => {
                    self.notifications_sent.update(|sent| sent + count);
                    world.say(format_args!("RETURNS, with {count} sent"));
                }
                _ if call.locks() && !has_acquired => world.say("FAILS"),
                _ => world.say("RETURNS"),
            }
            world.progress();
            world.give_up(thread);
            if let Some(deadline) = deadline.filter(|_| !has_acquired) {
                world.coverage.timeouts += 1;
                if world.clock < deadline {
                    let cause: String = format!("thread {thread} gave up before its deadline");
                    world.fail(Fault::GaveUp, cause);
                }
            }
            if !has_acquired && self.program.frees_early {
                // As dropping a reference count would.
                world.drain(world.current);
            }
        });
        if !has_acquired {
            lock.count_call();
            if operation.nested.is_some() {
                self.locks[1].count_call();
            }
        } else if caller.is_last && self.program.frees_early {
            self.free(lock);
        }
        has_acquired
    }

    fn free(&self, lock: &Lock) {
        if let Some(instance) = lock.instance.take() {
            // SAFETY: created by this form with this layout, and no call is left to use it.
            unsafe {
                instance.drop_in_place();
                Checked::deallocate(instance.cast(), self.form.layout);
            }
        }
    }
}

/// A call that is under way.
struct Caller<'a> {
    scenario: &'a Scenario<'a>,
    operation: &'a Operation,
    address: usize,
    has_acquired: bool,
    /// Whether no other call will use the lock.
    is_last: bool,
    notifications: u64,
}

impl Client for Caller<'_> {
    /// A combiner may run it on its own thread.
    fn section(&mut self, is_preferred: bool) {
        let Scenario { program, locks, .. } = self.scenario;
        let Operation { thread, call, .. } = *self.operation;
        let (index, address): (usize, usize) = (self.operation.lock, self.address);
        if (program.operations.last()).is_some_and(|last| ptr::eq(last, self.operation)) {
            self.scenario.is_closed.set(true);
        }
        let runner: usize = with(|world| world.current);
        act(|world| {
            let verb: &str = if call.reads() { "READS" } else { "HOLDS" };
            if runner == thread {
                world.say_of(address, format_args!("{verb} $o"));
            } else {
                world.say_of(address, format_args!("{verb} $o for thread {thread}"));
                world.coverage.combined += 1;
            }
            world.progress();
            world.acquire(thread, index, call.reads());
            if is_preferred && !program.has_claims {
                let last: Option<usize> = locks[index].last_preferred.replace(Some(runner));
                world.coverage.preference_moves += u64::from(last.is_some_and(|it| it != runner));
            }
        });
        match self.operation.nested {
            Some(call) => _ = self.scenario.call(&Operation::new(runner, 1, call)),
            // A holder that always ran on would seldom have a queue behind it.
            None if with(|world| world.random.bool()) => Checked::yield_now(),
            None => step(),
        }
        with(|world| {
            world.say_of(address, "UNLOCKS $o");
            world.release(index);
        });
        if !std::mem::replace(&mut self.has_acquired, true) {
            // Other readers may still be inside.
            self.is_last = locks[index].count_call() && !call.reads();
        }
    }

    fn must_wait(&self) -> bool {
        !self.scenario.is_closed.get()
    }

    fn count_notifications(&mut self, count: usize) {
        self.notifications = count as u64;
    }
}
