//! The start and end of the simulated process.

use std::cell::{Cell, OnceCell, RefCell};
use std::error::Error;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::path::Path;
use std::rc::Rc;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::{fs, io};

use sim_machine::Machine;
use sim_model::engine::observer::Observer;
use sim_model::engine::{Engine, Failure, Prices, operations};
use sim_model::fibers::Fibers;
use sim_model::pipeline::FrontEnd;
use sim_model::system::System;
use sim_model::time::{END_OF_TIME, Time};

use super::calls::Stacks;
use super::core::{stop_simulating, with_core};
use super::naming::LOOKUP;
use super::random::Random;
use super::releases::Releases;
use super::sampling::Clock;
use super::search::Search;
use super::state::{Counters, INSTALLED, Installed, Runtime, Thread};
use super::threads::run_destructors;
use super::unseen::Tally;
use super::uses::Writes;
use super::waits::Watcher;
use super::{context, ending, heap, stacks, traps};
use crate::host::board::{Board, SOCKET};
use crate::host::code::{Edges, Image, Lines};
use crate::host::interrupts;
use crate::host::layout::PROGRAM_FOLDER;
use crate::host::session::{Job, Pulse, Session, VARIABLE};
use crate::profile::Removal;
use crate::{Ending, Verdict};

type Main = unsafe extern "C" fn(c_int, *mut *mut c_char, *mut *mut c_char) -> c_int;

static MAIN: OnceLock<Main> = OnceLock::new();

/// `__libc_start_main`, which runs the program's constructors natively and then our `main`.
pub(super) unsafe extern "C" fn start(
    own_main: Main,
    count: c_int,
    arguments: *mut *mut c_char,
    first: usize,
    last: usize,
    loader: usize,
) -> c_int {
    // SAFETY: this is glibc's signature.
    unsafe extern "C" {
        fn __libc_start_main(
            main: Main,
            count: c_int,
            arguments: *mut *mut c_char,
            first: usize,
            last: usize,
            loader: usize,
            stack: *const c_void,
        ) -> c_int;
    }
    _ = MAIN.set(own_main);
    // Before any constructor's handler, in which the other threads could otherwise go on in the child.
    // SAFETY: the function only stores a word and sets handlers, which is safe after a fork.
    unsafe { libc::pthread_atfork(None, None, Some(leave_the_simulation)) };
    // SAFETY: the arguments are those of the program's own call. The stack ends at its argument list.
    unsafe {
        __libc_start_main(
            main,
            count,
            arguments,
            first,
            last,
            loader,
            arguments.cast(),
        )
    }
}

extern "C" fn leave_the_simulation() {
    stop_simulating();
    interrupts::stop_catching();
}

unsafe extern "C" fn main(
    count: c_int,
    arguments: *mut *mut c_char,
    environment: *mut *mut c_char,
) -> c_int {
    // SAFETY: the C library's own arguments.
    let run_main = move || unsafe { MAIN.wait()(count, arguments, environment) };
    let Some((session, pulse)) = join_session() else {
        return run_main();
    };
    let own: usize = context::pointer();
    // SAFETY: `exit` runs on the main thread's fiber and under its pointer, as it would have.
    let start = move || -> usize { unsafe { exit(note_panic(run_main())) } };
    let Ok(pointer) = context::runtime_pointer() else {
        return libc::EXIT_FAILURE;
    };
    heap::start_afresh();
    // SAFETY: the pointer's lender is blocked, and a panic aborts, as this function cannot unwind.
    unsafe {
        context::under(pointer, || {
            let load = || {
                let runtime: &Runtime =
                    Runtime::load(Session(session.0.clone()), pulse, pointer, arguments.addr())?;
                Ok::<_, Box<dyn Error>>((runtime, runtime.await_seed(own)?))
            };
            match load() {
                Ok((runtime, seed)) => runtime.run(
                    seed,
                    runtime.new_thread(None, own, stacks::default_bytes(), Box::new(start)),
                ),
                Err(error) => {
                    let failure: Option<String> =
                        Some(format!("the simulation cannot start: {error}"));
                    _ = session.conclude(&Verdict {
                        failure,
                        ..Verdict::default()
                    });
                    libc::EXIT_FAILURE
                }
            }
        })
    }
}

/// The session, if this is the first process to ask for it.
fn join_session() -> Option<(Session, &'static Pulse)> {
    let session: Session = Session(std::env::var_os(VARIABLE)?.into());
    let pulse: &Pulse = session.pulse().ok()?;
    pulse
        .process
        .compare_exchange(0, std::process::id().into(), Relaxed, Relaxed)
        .ok()?;
    pulse.threads.store(2, Relaxed);
    Some((session, pulse))
}

impl Runtime {
    fn load(
        session: Session,
        pulse: &'static Pulse,
        pointer: usize,
        arguments: usize,
    ) -> Result<&'static Self, Box<dyn Error>> {
        let executable: &Path = Path::new("/proc/self/exe");
        let (job, installed): (Job, &Installed) = (session.job()?, INSTALLED.wait());
        let machine: &Machine = Box::leak(Box::new(Machine::from_toml(&job.settings.machine)?));
        let mut image: Image = Image::parse(&fs::read(executable)?, installed.instruments.clone())
            .ok_or("the program has no symbols")?;
        let base: usize = installed.stubs - image.stubs as usize;
        traps::remove_spare_hooks(&mut image, base)?;
        let (image, prices): (&Image, Prices) =
            (Box::leak(Box::new(image)), Prices::of(machine.system()));
        traps::plant(image, base, installed.spare)?;
        // SAFETY: the call takes no pointers.
        let is_open = |descriptor: &i32| unsafe { libc::fcntl(*descriptor, libc::F_GETFD) } != -1;
        Ok(Self {
            pointer,
            base,
            session,
            pulse,
            machine,
            cpus: machine.first_cpus(job.settings.placement, job.settings.cpus),
            prices,
            is_criterion: job.is_criterion,
            counters: Counters::default(),
            panic_count: (image.static_named("GLOBAL_PANIC_COUNT"))
                .map_or(0, |it| base + it as usize),
            reporter: (installed.reporter)(LOOKUP),
            image,
            edges: Edges::new(image, prices, job.settings.progress_point.clone()),
            lines: Lines::new(executable, job.workspace, job.packages),
            stacks: RefCell::new(Stacks::new()),
            sources: RefCell::default(),
            profile: RefCell::default(),
            word_numbers: RefCell::default(),
            writes: Writes::new(),
            abandoned: RefCell::default(),
            initialisers: RefCell::default(),
            removed_words: RefCell::default(),
            removed_stacks: RefCell::default(),
            search: OnceCell::new(),
            front_end: RefCell::new(FrontEnd::new(&prices)),
            threads: RefCell::default(),
            joinable: RefCell::default(),
            started: Cell::new(0),
            spent_cpu_time: Cell::new(0),
            heap: RefCell::default(),
            most_bytes: heap::most_bytes(),
            unseen: Tally::new(),
            libraries: RefCell::default(),
            releases: Releases::new(),
            waiters: RefCell::default(),
            second_looks: Cell::new(0),
            timers: RefCell::default(),
            c_calls_seen: Cell::new(0),
            file_dates: RefCell::default(),
            names: RefCell::default(),
            random: RefCell::new(Random::new(0, 0)),
            inherited: (0..1024)
                .filter(|&it| it != SOCKET && it != PROGRAM_FOLDER)
                .filter(is_open)
                .collect(),
            changes: Cell::new(0),
            idle_polls: Cell::new(0),
            exit: Cell::new(Ending::Exit),
            standstill: Cell::new(None),
            first_stack: stacks::first(arguments),
            watches_time: Cell::new(false),
            still_since: Cell::default(),
            settings: job.settings,
            command: job.command,
        }
        .leak())
    }

    /// In a search, it returns once for each run. `main` is the main thread's pointer.
    fn await_seed(&self, main: usize) -> io::Result<u64> {
        if self.settings.max_delay.is_none() {
            return Ok(self.settings.seed.number());
        }
        let board: &Board = self.session.board()?;
        self.fork_for_each_run(main)?;
        _ = self.search.set(Search::new(board).into());
        Ok(board.order.seed.load(Relaxed))
    }

    /// The process ends on a fiber, by `exit`, unless no thread can go on.
    fn run(&'static self, seed: u64, main: Rc<Thread>) -> ! {
        self.random
            .replace(Random::new(self.settings.seed.key(), seed));
        let observer: &RefCell<dyn Observer> = &RefCell::new(Watcher(self));
        let observer: Option<&RefCell<dyn Observer>> =
            Some(observer).filter(|_| self.search.get().is_none());
        let system: &System = self.machine.system();
        // SAFETY: its threads are the fibers below, and a panic aborts.
        let engine: RefCell<Engine<'_>> =
            unsafe { Engine::new(system, self.cpus.clone(), seed, observer) }.into();
        if self.search.get().is_some() {
            engine.borrow_mut().schedule_by_hand();
        }
        if let Some(Removal::ThreadStarts) = self.settings.removal {
            engine.borrow_mut().prices.spawn = 0;
        }
        engine.borrow_mut().use_pages();
        engine.borrow_mut().add_thread(Vec::new(), 0);
        self.threads.borrow_mut().push(Some(main));
        // SAFETY: the function is fit to run at exit. Being the first, it runs after the program's own.
        unsafe { libc::atexit(ending::at_exit) };
        stacks::report_overflows();
        interrupts::catch();
        heap::provide_for(self.settings.cpus);
        self.redirect_new_libraries();
        let mut fibers: Fibers<'_> = Fibers::default();
        operations::enter(&engine, || {
            let mut resume = |core: usize| {
                if !fibers.is_running(core) {
                    let thread: Rc<Thread> = self.threads.borrow()[core]
                        .clone()
                        .expect("it has not ended");
                    // SAFETY: the fibers are never dropped, as the process ends first.
                    unsafe {
                        fibers.start(core, thread.stack_bytes, move || self.live(core, &thread))
                    }
                    .unwrap_or_else(|error| {
                        self.fail(
                            Ending::Unsupported,
                            format!("cannot map a thread's stack: {error}"),
                        )
                    });
                }
                fibers.resume(core)
            };
            let limit: Time = self.settings.time_limit.unwrap_or(END_OF_TIME);
            let mut clock: Clock = Clock::new();
            loop {
                let end: Time = match self.settings.has_profile {
                    true => clock.next_moment().min(limit),
                    false => limit,
                };
                engine.borrow_mut().end = end;
                while !matches!(Engine::drive(&engine, &mut resume), Err(Failure::OutOfTime)) {
                    if !self
                        .search
                        .get()
                        .is_some_and(|it| self.choose_successor(it))
                    {
                        self.await_help_or_give_up();
                    }
                }
                match self.settings.time_limit {
                    _ if end < limit => self.take_samples(end, &mut clock),
                    Some(limit) => self.end_at_limit(limit),
                    None => self.give_up(
                        Ending::Unsupported,
                        "the program has not ended after 50 simulated days",
                    ),
                }
            }
        })
    }
}

pub(super) unsafe extern "C" fn exit(code: c_int) -> ! {
    run_destructors();
    // SAFETY: the program's own call.
    unsafe { libc::exit(code) }
}

/// std's `main` returns this after a panic.
fn note_panic(code: c_int) -> c_int {
    if code == 101 {
        with_core(|core| core.runtime.exit.set(Ending::Panic));
    }
    code
}

/// `dlsym`, which follows the loading of a library, and by which some crates find functions such as `getrandom`.
pub(super) unsafe extern "C" fn look_up(library: *mut c_void, name: *const c_char) -> *mut c_void {
    with_core(|core| core.aside(|| core.runtime.redirect_new_libraries()));
    // SAFETY: the arguments are those of the program's own call.
    unsafe {
        let hook: Option<&usize> = (CStr::from_ptr(name).to_str().ok())
            .filter(|_| library == libc::RTLD_DEFAULT)
            .and_then(|name| INSTALLED.wait().library.get(name));
        hook.map_or_else(
            || libc::dlsym(library, name),
            |&hook| std::ptr::with_exposed_provenance_mut(hook),
        )
    }
}
