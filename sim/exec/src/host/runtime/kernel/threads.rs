//! Starting, ending and joining threads.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use memmap2::MmapOptions;
use rustix::process::{Resource, getrlimit};
use sim_model::engine::MOST_THREADS;
use sim_model::engine::operations::{self, with};

use super::state::Kernel;
use crate::host::runtime::events::Event;
use crate::host::runtime::host_thread::HostThread;
use crate::host::runtime::process::{Process, Pthread, Reason, Thread};
use crate::host::runtime::state::Context;

/// Simulated threads have ids that no real one can.
const FIRST_ID: usize = 1 << 23;

/// `ulimit -s`, which is what glibc gives a thread that asks for no size.
pub(crate) fn default_stack_bytes() -> usize {
    const MOST: u64 = 1 << 30;
    getrlimit(Resource::Stack).current.unwrap_or(MOST).min(MOST) as usize
}

impl Thread {
    pub(crate) fn id(&self) -> usize {
        FIRST_ID + self.serial
    }

    /// Whether it sleeps with no timer.
    pub(crate) fn sleeps_for_good(&self) -> bool {
        with(|engine| engine.sleeps_for_good(self.number.get()))
    }

    /// For a thread whose code has ended, and which no one will join.
    fn reap(&self) {
        if let Some(host_thread) = self.pthread.host_thread.take() {
            // SAFETY: only the thread's code ran under that pointer.
            unsafe { host_thread.end() };
            self.process.heartbeat.threads.fetch_sub(1, Relaxed);
        }
    }
}

impl Context {
    /// The thread that a system call means by `id`.
    pub(super) fn thread_of(&self, id: usize) -> Option<Rc<Thread>> {
        let id: usize = match id {
            0 => self.thread.id(),
            _ if id == std::process::id() as usize => FIRST_ID,
            _ => id,
        };
        (self.runtime.process.live_threads().into_iter()).find(|it| it.id() == id)
    }

    pub(crate) fn thread_named(&self, name: libc::pthread_t) -> Option<Rc<Thread>> {
        (self.runtime.process.live_threads().into_iter()).find(|it| it.pointer == name as usize)
    }

    /// Returns the new thread's pointer.
    pub(crate) fn spawn(
        &self,
        stack_bytes: usize,
        is_detached: bool,
        start: Box<dyn Fn() -> usize>,
    ) -> Option<usize> {
        let process: &Process = self.runtime.process;
        if process.threads.borrow().len() >= MOST_THREADS {
            return None;
        }
        // A size that the C library could not map must fail here, as it would natively. The fiber's own
        // stack is larger and is mapped at its first run. If only that fails, the run cannot be simulated.
        MmapOptions::new()
            .len(stack_bytes)
            .stack()
            .map_anon()
            .ok()?;
        let host_thread: HostThread = HostThread::start().ok()?;
        let pointer: usize = host_thread.pointer;
        process.heartbeat.threads.fetch_add(1, Relaxed);
        let pthread: Pthread = Pthread {
            host_thread: Some(host_thread).into(),
            start: Some(start).into(),
            nice: self.thread.pthread.nice.clone(),
            ..Pthread::default()
        };
        let thread: Rc<Thread> = Thread::new(
            process,
            pointer,
            stack_bytes,
            self.thread.call_stack(),
            pthread,
        );
        (self.runtime.kernel.joinable.borrow_mut())
            .extend((!is_detached).then(|| (pointer, thread.clone())));
        self.observe(Event::Spawning(&thread));
        operations::spawn(|number| {
            thread.number.set(number);
            self.observe(Event::Spawned(&thread));
            let threads: &mut Vec<Option<Rc<Thread>>> = &mut process.threads.borrow_mut();
            threads.resize(threads.len().max(number + 1), None);
            threads[number] = Some(thread);
        });
        Some(pointer)
    }

    /// The thread's own code has ended.
    pub(crate) fn end_thread(&self, result: usize) {
        let (thread, number): (&Thread, usize) = (&self.thread, self.thread.number.get());
        self.observe(Event::Exit);
        operations::take_turn();
        with(|engine| engine.reveal_own());
        thread.pthread.result.set(Some(result));
        operations::wake_from_kernel(Rc::as_ptr(&self.thread).addr(), usize::MAX);
        operations::take_turn();
        let kernel: &Kernel = &self.runtime.kernel;
        kernel
            .spent_cpu_time
            .update(|time| time + with(|engine| engine.cpu_time(number)));
        thread.process.threads.borrow_mut()[number] = None;
        if !kernel.joinable.borrow().contains_key(&thread.pointer) {
            thread.reap();
        }
    }

    /// Joins or detaches. Returns what the thread did, or `None` if it is not a simulated one.
    pub(crate) fn join_or_detach(&self, name: libc::pthread_t, joins: bool) -> Option<usize> {
        let kernel: &Kernel = &self.runtime.kernel;
        let thread: Rc<Thread> = kernel.joinable.borrow().get(&(name as usize))?.clone();
        let (address, result) = (Rc::as_ptr(&thread).addr(), || thread.pthread.result.get());
        while joins && result().is_none() {
            self.block(Reason::Join, address, || {
                operations::sleep_unless(address, None, || result().is_some())
            });
        }
        if joins {
            self.observe(Event::Join(&thread));
        }
        kernel.joinable.borrow_mut().remove(&thread.pointer);
        result().inspect(|_| thread.reap()).or(Some(0))
    }
}
