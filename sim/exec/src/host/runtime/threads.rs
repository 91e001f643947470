//! Starting, ending and joining threads, and their thread-local destructors.

use std::cell::{Cell, RefCell};
use std::ffi::{CStr, c_char, c_int, c_void};
use std::ops::Range;
use std::ptr::{self, null_mut};
use std::rc::Rc;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use libc::{pthread_attr_t, pthread_key_t, pthread_t};
use sim_model::engine::operations::{self, with};
use sim_model::engine::{MOST_THREADS, PAGE_BYTES};
use sim_model::time::Time;

use super::context::Lender;
use super::core::{Core, with_core};
use super::state::{Destructor, Here, JOINING, Runtime, Thread};
use super::steps::in_library;
use crate::profile::{Life, Profile, Stack, State};
use crate::{Ending, Point};

/// Simulated threads have ids that no real one can.
const FIRST_ID: usize = 1 << 23;

/// Threads are started together if no more than so many times a start's cost lies between them.
const LONGEST_GAP: Time = 4;

/// Each key's destructor, even of one made before `main`. Relaxed, as whatever passes a key on orders them.
static KEYS: [AtomicPtr<()>; 1024] = [const { AtomicPtr::new(null_mut()) }; _];

type Start = extern "C" fn(*mut c_void) -> *mut c_void;

impl Runtime {
    pub(super) fn new_thread(
        &self,
        lender: Option<Lender>,
        pointer: usize,
        stack_bytes: usize,
        start: Box<dyn Fn() -> usize>,
    ) -> Rc<Thread> {
        self.note_change();
        let profile: &mut Profile = &mut self.profile.borrow_mut();
        profile.threads.push(Life {
            first: profile.moments.len(),
            ..Life::default()
        });
        Rc::new(Thread {
            serial: self.started.replace(self.started.get() + 1),
            pointer,
            lender: Cell::new(lender),
            start,
            // Instrumented frames are larger, and the runtime works on top of them.
            stack_bytes: stack_bytes.saturating_mul(2).saturating_add(1 << 20),
            stack: Cell::new((0, 0)),
            nice: Cell::new(0),
            result: Cell::new(None),
            exit_point: Cell::new(0),
            children: RefCell::default(),
            last_spawn: Cell::new(0),
            destructors: RefCell::default(),
            place: Cell::new(0),
            frames: RefCell::default(),
            uses: RefCell::default(),
            holds: RefCell::default(),
            wait: Cell::new(None),
            waits_since: Cell::default(),
            failed_exchange: Cell::new(None),
            is_pausing: Cell::new(false),
            errand: Cell::new(Some(State::StartingThread)),
            last_errand: Cell::new((0, State::StartingThread, 0)),
            awaited_load: Cell::default(),
            is_helped: Cell::new(false),
            previous: Cell::new(0),
            doing: Cell::new("running"),
            polls: Cell::default(),
            hooks_since_poll: Cell::new(0),
        })
    }

    /// Each with its number in the engine.
    pub(super) fn live_threads(&self) -> Vec<(usize, Rc<Thread>)> {
        let threads = self.threads.borrow();
        threads
            .iter()
            .enumerate()
            .filter_map(|(core, thread)| Some((core, thread.clone()?)))
            .collect()
    }

    /// The whole life of a thread, on its own fiber.
    pub(super) fn live(&'static self, core: usize, thread: &Rc<Thread>) {
        let top: usize = ptr::from_ref(&core).addr().next_multiple_of(PAGE_BYTES);
        thread.stack.set((top - thread.stack_bytes, top));
        let result: usize = self.run_as(thread.clone(), || {
            let result: usize = (thread.start)();
            run_destructors();
            run_key_destructors();
            result
        });
        self.note_end(thread, with(|engine| engine.time()));
        operations::take_turn();
        with(|engine| engine.reveal_own());
        self.note_change();
        thread.result.set(Some(result));
        operations::wake_from_kernel(Rc::as_ptr(thread).addr(), usize::MAX);
        operations::take_turn();
        self.spent_cpu_time
            .update(|time| time + with(|engine| engine.cpu_time(core)));
        self.threads.borrow_mut()[core] = None;
        thread.children.take();
        self.abandon_holds(thread);
        if !self.joinable.borrow().contains_key(&thread.pointer) {
            self.reap(thread);
        }
    }

    /// For a thread whose code has ended, and which no one will join.
    fn reap(&self, thread: &Thread) {
        if let Some(lender) = thread.lender.take() {
            // SAFETY: only the thread's code ran under that pointer.
            unsafe { lender.end() };
            self.pulse.threads.fetch_sub(1, Relaxed);
        }
    }
}

impl Thread {
    pub(super) fn id(&self) -> usize {
        FIRST_ID + self.serial
    }
}

/// The id of a simulated thread, for a caller that is one too.
pub(super) fn id_of(name: pthread_t) -> Option<usize> {
    let find = |here: &Here<'_>| {
        let mut threads = here.runtime.live_threads().into_iter();
        threads
            .find(|it| it.1.pointer == name as usize)
            .map(|it| it.1.id())
    };
    in_library(|core| core.call(find)).flatten()
}

impl Core {
    /// Notes which code has written the variables that a new thread may borrow.
    fn note_initialisers(&self) {
        self.aside(|| {
            let (runtime, frames) = (self.runtime, &mut *self.thread.frames.borrow_mut());
            for &(address, place) in self.stack_stores.iter().filter(|it| it.0 != 0) {
                let function = |place: u32| {
                    runtime
                        .image
                        .function_at(place.into())
                        .map(|it| it.extent.start)
                };
                if let Some(index) = frames
                    .iter()
                    .position(|frame| frame.stack_pointer <= address)
                    && function(frames[index].callee) == function(place)
                {
                    let stack: Stack = runtime
                        .stacks
                        .borrow_mut()
                        .number(&mut frames[..=index], place);
                    runtime.initialisers.borrow_mut().insert(address, stack);
                }
            }
        });
    }
}

impl Here<'_> {
    /// The thread that a system call means by `id`, with its number in the engine.
    pub(super) fn thread_of(&self, id: usize) -> Option<(usize, Rc<Thread>)> {
        let id: usize = match id {
            0 => self.thread.id(),
            _ if id == std::process::id() as usize => FIRST_ID,
            _ => id,
        };
        self.runtime
            .live_threads()
            .into_iter()
            .find(|it| it.1.id() == id)
    }

    fn spawn(
        &self,
        stack_bytes: usize,
        is_detached: bool,
        start: Box<dyn Fn() -> usize>,
    ) -> Option<usize> {
        let runtime: &Runtime = self.runtime;
        let lender: Lender = Lender::start()
            .ok()
            .filter(|_| runtime.threads.borrow().len() < MOST_THREADS)?;
        let pointer: usize = lender.pointer;
        runtime.pulse.threads.fetch_add(1, Relaxed);
        let thread: Rc<Thread> = runtime.new_thread(Some(lender), pointer, stack_bytes, start);
        thread.nice.set(self.thread.nice.get());
        (runtime.joinable.borrow_mut()).extend((!is_detached).then(|| (pointer, thread.clone())));
        self.adopt(thread.clone());
        self.thread.errand.set(Some(State::StartingThread));
        operations::spawn(|core| {
            thread.previous.set(self.thread.previous.get());
            let started_at: Stack = runtime.stack_of(self.thread);
            let profile: &mut Profile = &mut runtime.profile.borrow_mut();
            let life: &mut Life = &mut profile.threads[thread.serial];
            (life.parent, life.started_at) = (self.thread.serial as u32, started_at);
            life.first = profile.moments.len();
            let threads: &mut Vec<Option<Rc<Thread>>> = &mut runtime.threads.borrow_mut();
            threads.resize(threads.len().max(core + 1), None);
            threads[core] = Some(thread);
        });
        Some(pointer)
    }

    /// Counts the threads that were started together with `child`, but have already ended.
    fn adopt(&self, child: Rc<Thread>) {
        let children: &mut Vec<Rc<Thread>> = &mut self.thread.children.borrow_mut();
        let (now, spawn): (Time, Time) = with(|engine| (engine.time(), engine.prices.spawn));
        if now - self.thread.last_spawn.replace(now) > LONGEST_GAP * spawn {
            children.clear();
        }
        let ended: usize = children
            .extract_if(.., |it| it.result.get().is_some())
            .count();
        self.runtime
            .unseen
            .early_threads
            .update(|count| count + ended);
        children.push(child);
    }

    /// Returns what the thread did, or `None` if it is not a simulated one.
    fn let_go(&self, pointer: pthread_t, joins: bool) -> Option<usize> {
        let thread: Rc<Thread> = self
            .runtime
            .joinable
            .borrow()
            .get(&(pointer as usize))?
            .clone();
        if joins {
            self.thread.children.take();
        }
        while joins && thread.result.get().is_none() {
            self.block(JOINING, Rc::as_ptr(&thread).addr(), || {
                operations::sleep_unless(Rc::as_ptr(&thread).addr(), None, || {
                    thread.result.get().is_some()
                })
            });
        }
        self.runtime.joinable.borrow_mut().remove(&thread.pointer);
        thread
            .result
            .get()
            .inspect(|_| self.runtime.reap(&thread))
            .or(Some(0))
    }
}

pub(super) unsafe extern "C" fn create(
    name: *mut pthread_t,
    attributes: *const pthread_attr_t,
    start: Start,
    argument: *mut c_void,
) -> c_int {
    // SAFETY: this is glibc's signature.
    unsafe extern "C" {
        fn pthread_attr_getdetachstate(
            attributes: *const pthread_attr_t,
            state: *mut c_int,
        ) -> c_int;
    }
    let (mut stack_bytes, mut state): (usize, c_int) = (
        super::stacks::default_bytes(),
        libc::PTHREAD_CREATE_JOINABLE,
    );
    // SAFETY: the pointers are those of the program's own call.
    unsafe {
        if !attributes.is_null() {
            libc::pthread_attr_getstacksize(attributes, &mut stack_bytes);
            pthread_attr_getdetachstate(attributes, &mut state);
        }
        let run = move || {
            let point: Option<*mut usize> = with_core(|core| core.thread.exit_point.as_ptr());
            call_leavably(argument, start, point.unwrap_or(&mut 0)).expose_provenance()
        };
        let is_detached: bool = state == libc::PTHREAD_CREATE_DETACHED;
        match in_library(|core| {
            core.note_initialisers();
            core.call(|here| here.spawn(stack_bytes, is_detached, Box::new(run)))
        }) {
            None => libc::pthread_create(name, attributes, start, argument),
            Some(None) => libc::EAGAIN,
            Some(Some(pointer)) => {
                name.write(pointer as pthread_t);
                with_core(|core| core.point(Point::AfterCall, 0));
                0
            }
        }
    }
}

/// Calls `start`, having put into `point` what [`leave`] needs to return from this call.
#[unsafe(naked)]
unsafe extern "C" fn call_leavably(
    argument: *mut c_void,
    start: Start,
    point: *mut usize,
) -> *mut c_void {
    std::arch::naked_asm!(
        ".cfi_startproc",
        // A backtrace ends here.
        ".cfi_undefined rip",
        "push rbx; push rbp; push r12; push r13; push r14; push r15; push rax",
        "lea rax, [rsp - 8]",
        "mov [rdx], rax",
        "call rsi",
        "pop rcx; pop r15; pop r14; pop r13; pop r12; pop rbp; pop rbx",
        "ret",
        ".cfi_endproc",
    )
}

/// The point is where that call's return address lies.
#[unsafe(naked)]
unsafe extern "C" fn leave(point: usize, result: *mut c_void) -> ! {
    std::arch::naked_asm!("mov rsp, rdi", "mov rax, rsi", "ret")
}

fn refuse(function: &str) {
    in_library(|core| {
        core.call(|here| {
            (here.runtime).give_up(Ending::Unsupported, &format!("{function} is not simulated"))
        })
    });
}

/// `pthread_exit`, without its clean-up handlers.
pub(super) unsafe extern "C" fn exit(result: *mut c_void) -> ! {
    match with_core(|core| core.thread.exit_point.get()) {
        // SAFETY: the thread is in that call, and only C frames may lie between.
        Some(point @ 1..) => unsafe { leave(point, result) },
        _ => refuse("pthread_exit by the main thread"),
    }
    // SAFETY: the program's own call.
    unsafe { libc::pthread_exit(result) }
}

pub(super) unsafe extern "C" fn cancel(thread: pthread_t) -> c_int {
    if id_of(thread).is_some() {
        refuse("pthread_cancel");
    }
    // SAFETY: the program's own call.
    unsafe { libc::pthread_cancel(thread) }
}

/// `pthread_kill`. A simulated thread's lender blocks every signal, so the real thread that runs gets it.
pub(super) unsafe extern "C" fn kill(thread: pthread_t, signal: c_int) -> c_int {
    let process: u32 = std::process::id();
    // SAFETY: the program's own call.
    unsafe {
        match id_of(thread) {
            Some(_) if libc::syscall(libc::SYS_tgkill, process, process, signal) == 0 => 0,
            _ => libc::pthread_kill(thread, signal),
        }
    }
}

/// `pthread_getattr_np`, with the stack that the thread really runs on.
pub(super) unsafe extern "C" fn attributes(
    thread: pthread_t,
    attributes: *mut pthread_attr_t,
) -> c_int {
    let find = |runtime: &Runtime| {
        let mut threads = runtime.live_threads().into_iter();
        Some(
            threads
                .find(|it| it.1.pointer == thread as usize)?
                .1
                .stack(),
        )
    };
    let stack: Option<Range<usize>> = with_core(|core| core.aside(|| find(core.runtime))).flatten();
    // SAFETY: the program's own call, which fills the record.
    unsafe {
        // One that has yet to run has no stack.
        let Some(stack) = stack.filter(|it| !it.is_empty()) else {
            return libc::pthread_getattr_np(thread, attributes);
        };
        libc::pthread_attr_init(attributes);
        libc::pthread_attr_setstack(
            attributes,
            ptr::with_exposed_provenance_mut(stack.start),
            stack.len(),
        )
    }
}

pub(super) unsafe extern "C" fn join(thread: pthread_t, result: *mut *mut c_void) -> c_int {
    // SAFETY: the arguments are those of the program's own call.
    unsafe {
        let Some(value) = in_library(|core| core.call(|here| here.let_go(thread, true))).flatten()
        else {
            return libc::pthread_join(thread, result);
        };
        with_core(|core| core.point(Point::AfterCall, 0));
        if !result.is_null() {
            result.write(ptr::with_exposed_provenance_mut(value));
        }
    }
    0
}

pub(super) unsafe extern "C" fn detach(thread: pthread_t) -> c_int {
    match in_library(|core| core.call(|here| here.let_go(thread, false))).flatten() {
        Some(_) => 0,
        // SAFETY: the program's own call.
        None => unsafe { libc::pthread_detach(thread) },
    }
}

/// `pthread_setname_np`.
pub(super) unsafe extern "C" fn set_name(thread: pthread_t, name: *const c_char) -> c_int {
    // SAFETY: the arguments are those of the program's own call.
    unsafe {
        if let Some(id) = id_of(thread) {
            with_core(|core| {
                core.aside(|| {
                    let name: String = CStr::from_ptr(name)
                        .to_string_lossy()
                        .replace(char::is_control, " ");
                    core.runtime.profile.borrow_mut().threads[id - FIRST_ID].name = Some(name);
                })
            });
        }
        libc::pthread_setname_np(thread, name)
    }
}

/// `__cxa_thread_atexit_impl`.
pub(super) unsafe extern "C" fn at_exit(
    destructor: Destructor,
    value: *mut c_void,
    library: *mut c_void,
) -> c_int {
    // SAFETY: this is glibc's signature.
    unsafe extern "C" {
        fn __cxa_thread_atexit_impl(
            destructor: Destructor,
            value: *mut c_void,
            library: *mut c_void,
        ) -> c_int;
    }
    match with_core(|core| {
        core.aside(|| {
            core.thread
                .destructors
                .borrow_mut()
                .push((destructor, value))
        })
    }) {
        Some(()) => 0,
        // SAFETY: the program's own call.
        None => unsafe { __cxa_thread_atexit_impl(destructor, value, library) },
    }
}

pub(super) unsafe extern "C" fn create_key(
    key: *mut pthread_key_t,
    destructor: Option<Destructor>,
) -> c_int {
    // SAFETY: the program's own call, which writes the key if it succeeds.
    unsafe {
        let error: c_int = libc::pthread_key_create(key, destructor);
        if error == 0 {
            let destructor: *mut () = destructor.map_or(null_mut(), |it| it as *mut ());
            KEYS.get(*key as usize)
                .inspect(|entry| entry.store(destructor, Relaxed));
        }
        error
    }
}

pub(super) unsafe extern "C" fn delete_key(key: pthread_key_t) -> c_int {
    KEYS.get(key as usize)
        .inspect(|entry| entry.store(null_mut(), Relaxed));
    // SAFETY: the program's own call.
    unsafe { libc::pthread_key_delete(key) }
}

pub(super) fn run_destructors() {
    while let Some((destructor, value)) =
        with_core(|core| core.thread.destructors.borrow_mut().pop()).flatten()
    {
        // SAFETY: the program registered the pair for its thread's end.
        unsafe { destructor(value) };
    }
}

/// Leaves every value null, so that the lender has none to destroy.
fn run_key_destructors() {
    const ROUNDS: usize = 4;
    for round in 0..=ROUNDS {
        for (key, entry) in (0..).zip(&KEYS) {
            // SAFETY: an entry is null or a destructor.
            let destructor: Option<Destructor> =
                unsafe { std::mem::transmute::<*mut (), Option<Destructor>>(entry.load(Relaxed)) };
            let Some(destructor) = destructor else {
                continue;
            };
            // SAFETY: the key is live, and the program registered the destructor for its values.
            unsafe {
                let value: *mut c_void = libc::pthread_getspecific(key);
                libc::pthread_setspecific(key, null_mut());
                if !value.is_null() && round < ROUNDS {
                    destructor(value);
                }
            }
        }
    }
}
