//! Takes the process over just before the program's `main`.

use std::cell::RefCell;
use std::error::Error;
use std::ffi::{c_char, c_int, c_void};
use std::fs;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;

use sim_machine::Machine;
use sim_model::engine::Prices;

use super::call_stacks::Stacks;
use super::drivers::stop_simulating;
use super::hooks::{TRAP_HOOKS, exit, note_panic};
use super::installed::{INSTALLED, Installed};
use super::kernel::{self, Kernel};
use super::process::Process;
use super::{host_thread, run};
use crate::Verdict;
use crate::host::code::{Edges, Lines};
use crate::host::interrupts;
use crate::host::session::{Heartbeat, Job, Session, VARIABLE};
use crate::host::x86::{self, Image};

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
    let run_main = move || unsafe {
        x86::call_program(
            count as usize,
            arguments.expose_provenance(),
            environment.expose_provenance(),
            *MAIN.wait() as *const (),
            &mut 0,
        ) as c_int
    };
    let Some((session, heartbeat)) = join_session() else {
        return run_main();
    };
    let main: run::Main<_> = run::Main {
        pointer: x86::thread_pointer(),
        arguments: arguments.addr(),
        // SAFETY: `exit` runs on the main thread's fiber and under its pointer, as it would have.
        start: move || unsafe { exit(note_panic(run_main())) },
    };
    let Ok(pointer) = host_thread::runtime_pointer() else {
        return libc::EXIT_FAILURE;
    };
    kernel::start_afresh();
    let simulate = || {
        let Err(error) = load(Session(session.0.clone()), heartbeat, pointer)
            .and_then(|(process, kernel)| Ok(run::run(process, kernel, main)?));
        let cause: String = format!("the simulation cannot start: {error}");
        _ = session.conclude(&Verdict::from(Some(cause)));
    };
    // SAFETY: the pointer's host thread is blocked, and a panic aborts, as this function cannot unwind.
    unsafe { x86::under(pointer, simulate) };
    libc::EXIT_FAILURE
}

/// The session, if this is the first process to ask for it.
fn join_session() -> Option<(Session, &'static Heartbeat)> {
    let session: Session = Session(std::env::var_os(VARIABLE)?.into());
    let heartbeat: &Heartbeat = session.heartbeat().ok()?;
    heartbeat
        .process
        .compare_exchange(0, std::process::id().into(), Relaxed, Relaxed)
        .ok()?;
    heartbeat.threads.store(2, Relaxed);
    Some((session, heartbeat))
}

fn load(
    session: Session,
    heartbeat: &'static Heartbeat,
    pointer: usize,
) -> Result<(&'static Process, Kernel), Box<dyn Error>> {
    let job: Job = session.job()?;
    let kernel: Kernel = Kernel::new(job.is_criterion);
    let (executable, installed): (&Path, &Installed) =
        (Path::new("/proc/self/exe"), INSTALLED.wait());
    let machine: Machine = Machine::from_toml(&job.settings.machine)?;
    let mut image: Image = Image::parse(&fs::read(executable)?, installed.instruments.clone())
        .ok_or("the program has no symbols")?;
    let base: usize = installed.shim.stubs - image.stubs as usize;
    x86::remove_spare_hooks(&mut image, base)?;
    let (image, prices): (&Image, Prices) =
        (Box::leak(Box::new(image)), Prices::of(machine.system()));
    // An allocator in C hands blocks from thread to thread by its own atomics, and a search has to see that order.
    x86::plant_traps(
        image,
        base,
        installed.shim.spare,
        &TRAP_HOOKS,
        job.settings.is_search(),
    )?;
    let process: Process = Process {
        pointer,
        session,
        heartbeat,
        cpus: machine.first_cpus(job.settings.placement, job.settings.cpus),
        machine,
        prices,
        base,
        image,
        edges: Edges::new(image, prices, job.settings.progress_point.clone()),
        lines: Lines::new(executable, job.workspace),
        panic_count: (image.static_named("GLOBAL_PANIC_COUNT")).map_or(0, |it| base + it as usize),
        stacks: RefCell::new(Stacks::new()),
        sources: RefCell::default(),
        threads: RefCell::default(),
        thread_names: RefCell::default(),
        settings: job.settings,
    };
    Ok((Box::leak(Box::new(process)), kernel))
}
