//! Chooses the driver, and has the engine run the program's threads until one ends the process.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::{io, ptr};

use sim_model::engine::observer::Observer;
use sim_model::engine::{Engine, Failure, PAGE_BYTES, operations};
use sim_model::fibers::Fibers;
use sim_model::time::{END_OF_TIME, Time};

use super::call_stacks::EMPTY;
use super::drivers::Current;
use super::drivers::searched::{Search, SearchedThread};
use super::drivers::timed::{TimedThread, Timing};
use super::events::Event;
use super::hooks;
use super::kernel::{self, Kernel};
use super::observers::Observers;
use super::process::{Process, Pthread, Thread};
use super::state::{Context, Driver, Runtime};
use crate::Ending;
use crate::host::interrupts;
use crate::host::mailbox::Mailbox;

/// The program's first thread.
pub(super) struct Main<F> {
    pub(super) pointer: usize,
    /// The address of its arguments.
    pub(super) arguments: usize,
    pub(super) start: F,
}

/// In a search, all that follows the choice of the driver happens once for each schedule.
pub(super) fn run(
    process: &'static Process,
    kernel: Kernel,
    main: Main<impl Fn() -> usize + 'static>,
) -> io::Result<Infallible> {
    let observers: Observers = Observers::new(process);
    let pthread: Pthread = Pthread {
        start: Cell::new(Some(Box::new(main.start))),
        ..Pthread::default()
    };
    let first: Rc<Thread> = Thread::new(
        process,
        main.pointer,
        kernel::default_stack_bytes(),
        EMPTY,
        pthread,
    );
    process.threads.borrow_mut().push(Some(first));
    let assemble = |driver: &'static dyn Driver, limit_divisor: u64| -> &'static Runtime {
        Box::leak(Box::new(Runtime {
            process,
            kernel,
            observers,
            driver,
            limit_divisor,
            still_since: Cell::default(),
        }))
    };
    if !process.settings.is_search() {
        let timing: &Timing = Box::leak(Box::new(Timing::new(process, main.arguments)));
        let runtime: &Runtime = assemble(timing, 1);
        let observer: RefCell<&Observers> = RefCell::new(&runtime.observers);
        let drive = |context: Context| Current::Timed(TimedThread::new(timing, context));
        runtime.run(process.settings.seed.number(), Some(&observer), &drive)
    }
    let mailbox: &Mailbox = process.session.mailbox()?;
    process.fork_for_each_run(main.pointer)?;
    let search: &RefCell<Search> = Box::leak(Box::new(Search::new(mailbox).into()));
    let runtime: &Runtime = assemble(search, mailbox.task.limit_divisor());
    let drive = |context: Context| Current::Searched(SearchedThread::new(search, context));
    runtime.run(mailbox.task.seed.load(Relaxed), None, &drive)
}

impl Runtime {
    /// The process ends on a fiber, by `exit`, unless no thread can go on.
    fn run(
        &'static self,
        seed: u64,
        observer: Option<&RefCell<dyn Observer + '_>>,
        drive: &dyn Fn(Context) -> Current,
    ) -> ! {
        let process: &Process = self.process;
        self.kernel.seed(process.settings.seed.key(), seed);
        // SAFETY: its threads are the fibers below, and a panic aborts.
        let mut engine: Engine<'_> = unsafe {
            Engine::new(
                process.machine.system(),
                process.cpus.clone(),
                seed,
                observer.map(|it| it as _),
            )
        };
        self.driver.prepare(&mut engine);
        engine.use_pages();
        engine.add_thread(Vec::new(), 0);
        // SAFETY: the function is fit to run at exit. It runs after those that `main` registers.
        unsafe { libc::atexit(hooks::at_exit) };
        hooks::report_overflows();
        interrupts::catch();
        kernel::provide_for(process.settings.cpus);
        self.redirect_new_libraries();
        let (engine, mut fibers): (RefCell<Engine<'_>>, Fibers<'_>) =
            (engine.into(), Fibers::default());
        let resume = |number: usize| {
            if !fibers.is_running(number) {
                let thread: Rc<Thread> = process.threads.borrow()[number]
                    .clone()
                    .expect("it has not ended");
                let (bytes, context): (usize, Context) = (
                    thread.stack_bytes,
                    Context {
                        runtime: self,
                        thread,
                    },
                );
                // SAFETY: the fibers are never dropped, as the process ends first.
                let started: io::Result<()> =
                    unsafe { fibers.start(number, bytes, move || run_thread(&context, drive)) };
                if let Err(error) = started {
                    self.refuse(format!("cannot map a thread's stack: {error}"))
                }
            }
            fibers.resume(number)
        };
        operations::enter(&engine, || self.keep_time(&engine, resume))
    }

    /// Runs the engine from one stop to the next: a moment of the observers', an alarm or the time limit.
    fn keep_time(&self, engine: &RefCell<Engine<'_>>, mut resume: impl FnMut(usize) -> bool) -> ! {
        let limit: Time = self.process.settings.time_limit.unwrap_or(END_OF_TIME);
        let mut moment: Time = self.observers.next_moment();
        loop {
            engine.borrow_mut().end = moment.min(limit);
            while !matches!(Engine::drive(engine, &mut resume), Err(Failure::OutOfTime)) {
                if !self.driver.choose_successor(self) {
                    self.await_help_or_give_up();
                }
            }
            let end: Time = engine.borrow().end;
            if end == END_OF_TIME {
                self.give_up(
                    Ending::Unsupported,
                    "the program has not ended after 50 simulated days",
                );
            } else if end == limit
                || (self.process.settings.cpu_time_limit).is_some_and(|it| self.cpu_time() > it)
            {
                self.end_at_limit(end);
            } else if end == moment {
                self.observers.observe_moment(moment);
                moment = self.observers.next_moment();
            }
            self.ring_alarm_if_due(end);
        }
    }
}

/// The whole life of a thread, on its own fiber.
fn run_thread(context: &Context, drive: &dyn Fn(Context) -> Current) {
    (context.thread.stack_top).set(ptr::from_ref(&context).addr().next_multiple_of(PAGE_BYTES));
    context.observe(Event::Start);
    let start: Box<dyn Fn() -> usize> =
        context.thread.pthread.start.take().expect("it starts once");
    let result: usize = drive(context.clone()).run(|| {
        let result: usize = start();
        hooks::run_destructors();
        hooks::run_key_destructors();
        result
    });
    context.end_thread(result);
}
