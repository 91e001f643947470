//! The search's side of the seam.

use std::alloc::Layout;
use std::panic::Location;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{self, SeqCst};
use std::time::Duration;

use raw_lock::waiting::convoy;
use raw_lock::{Event, Globals, Hardware, Limit, Local, Pace, Pairing, Platform, Rmw, Word};
use sim_model::ambient;
use sim_model::fibers::suspend;

use super::scheduler::NEVER;
use super::state::{Wait, World};

ambient!(pub(super) World);

/// Runs `action`, and returns when it is this thread's turn again: never, after a fault.
#[inline(always)]
pub(super) fn act<T>(action: impl FnOnce(&mut World) -> T) -> T {
    let (result, goes_on): (T, bool) = with(|world| {
        let thread: usize = world.current;
        (action(world), world.running() == Some(thread))
    });
    if !goes_on {
        // SAFETY: the search spawns its fibers to stop at any access.
        unsafe { suspend() };
    }
    result
}

/// A point at which the thread may be preempted.
#[inline(never)]
pub(super) fn step() {
    act(World::step);
}

/// A step, and then `action` on the word's number.
#[inline(always)]
fn access<T: Word, R>(
    cell: &Hardware<T>,
    location: &'static Location<'static>,
    action: impl FnOnce(&mut World, usize) -> R,
) -> R {
    step();
    act(|world| world.locate(cell, location).map(|word| action(world, word)))
        .expect("a thread does not go on after a fault")
}

/// A step that uses no word. `text` is noted after `action`.
#[track_caller]
fn event(text: &str, address: usize, action: impl FnOnce(&mut World)) {
    let location: &Location<'_> = Location::caller();
    step();
    with(|world| {
        action(world);
        world.thread().location = Some(location);
        world.note(text, address, &[]);
    });
}

fn read<T: Word>(cell: &Hardware<T>, location: &'static Location<'static>) -> T {
    T::from_bits(access(cell, location, |world, word| {
        world.words.states[word].is_used = true;
        let (value, stale): (u64, bool) = world.read(word);
        let text: &str = match stale {
            true => "reads $w = $a, missing a buffered store",
            false => "reads $w = $a",
        };
        world.note(text, cell.address(), &[value]);
        value
    }))
}

/// Waits for the word to change from `seen`. Returns `false` if the poll gives up instead.
fn await_change<T: Word>(
    cell: &Hardware<T>,
    seen: T,
    limit: Option<Duration>,
    location: &'static Location<'static>,
) -> bool {
    let (address, seen): (usize, u64) = (cell.address(), seen.to_bits());
    // No other thread has run since the read.
    let waited: bool = act(|world| {
        if limit.is_some() && world.happens(world.machine.poll_gives_up) {
            return false;
        }
        world.thread().location = Some(location);
        world.note("polls $w", address, &[]);
        world.block(Wait::Poll {
            address,
            seen,
            limit,
        });
        true
    });
    waited && !with(|world| world.thread().timed_out)
}

/// The platform of searched schedules. Code outside this crate never learns its name.
pub(super) struct Checked;

// SAFETY: one fiber runs at a time, under total store order, which is stronger than every ordering
// but `SeqCst`, and those drain the buffer. `scenario::run` keeps everything within one schedule,
// whose memory outlives it, and resumes no fiber after a fault or a panic.
unsafe impl Platform for Checked {
    type Instant = Duration;

    fn now() -> Duration {
        step();
        with(World::now)
    }

    #[inline]
    fn local() -> NonNull<Local> {
        with(|world| world.memory.local(world.current))
    }

    #[inline]
    fn globals() -> &'static Globals<Self> {
        // SAFETY: nothing that has used this platform is used after the schedule.
        with(|world| unsafe { world.memory.globals() })
    }

    fn allocate(layout: Layout) -> NonNull<u8> {
        with(|world| {
            let memory: NonNull<u8> = world.memory.allocate(layout);
            world.name(memory.addr().get(), layout.size(), "block");
            memory
        })
    }

    unsafe fn deallocate(memory: NonNull<u8>, layout: Layout) {
        let start: usize = memory.addr().get();
        step();
        act(|world| world.free(start..start + layout.size()));
    }

    #[track_caller]
    fn load<T: Word>(cell: &Hardware<T>, _: Ordering) -> T {
        read(cell, Location::caller())
    }

    #[track_caller]
    fn store<T: Word>(cell: &Hardware<T>, value: T, order: Ordering) {
        access(cell, Location::caller(), |world, word| {
            world.words.states[word].is_used = true;
            let buffered: bool = world.machine.buffers && order != SeqCst;
            let text: &str = if buffered {
                "stores $w = $a, buffered"
            } else {
                world.drain(world.current);
                "stores $w = $a"
            };
            world.note(text, cell.address(), &[value.to_bits()]);
            world.write(cell, word, value, buffered);
        });
    }

    #[track_caller]
    fn modify<T: Word>(cell: &Hardware<T>, rmw: Rmw<T>, _: Ordering, _: Ordering) -> Result<T, T> {
        access(cell, Location::caller(), |world, word| {
            world.words.states[word].is_used = true;
            world.drain(world.current);
            let old: T = T::from_bits(world.read(word).0);
            let Some(new) = rmw.apply(old) else {
                let text: &str = "fails to exchange $w, which is $a";
                world.note(text, cell.address(), &[old.to_bits()]);
                return Err(old);
            };
            let values: [u64; 2] = [old.to_bits(), new.to_bits()];
            world.note("changes $w from $a to $b", cell.address(), &values);
            world.write(cell, word, new, false);
            Ok(old)
        })
    }

    #[track_caller]
    fn poll<T: Word>(
        cell: &Hardware<T>,
        _: Ordering,
        pace: Pace,
        done: impl Fn(T) -> bool,
    ) -> Result<T, T> {
        let (mut reads, limit): (u32, Option<Duration>) = match pace.limit() {
            Limit::Never => (0, None),
            Limit::Reads(reads) => (reads, Some(Duration::ZERO)),
            Limit::Time(time) => (u32::MAX, Some(time)),
        };
        if limit.is_none() {
            with(World::end_doorway);
        }
        loop {
            let value: T = read(cell, Location::caller());
            reads = reads.saturating_sub(1);
            if done(value) {
                return Ok(value);
            }
            let is_spent: bool = limit.is_some() && reads == 0;
            if is_spent || !await_change(cell, value, limit, Location::caller()) {
                return Err(value);
            }
        }
    }

    fn pause(_: u32) {
        act(World::relax);
    }

    #[track_caller]
    fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Duration>) {
        let address: usize = cell.address();
        let deadline: Option<Duration> = deadline.filter(|&deadline| deadline < NEVER);
        let is_aside: bool = convoy::is_aside::<Self>(address);
        with(World::end_doorway);
        access(cell, Location::caller(), |world, word| {
            let value: u64 = world.read(word).0;
            if value != u64::from(expected) {
                return world.note("does not sleep, as $w = $a", address, &[value]);
            }
            let text: &str = match deadline {
                Some(_) => "sleeps on $w = $a, with a deadline",
                None => "sleeps on $w = $a",
            };
            world.note(text, address, &[value]);
            world.coverage.sleeps += 1;
            let excused: bool = is_aside
                || !world.words.states[word].is_used
                || deadline.is_some_and(|deadline| deadline <= world.clock);
            world.block(Wait::Sleep {
                address,
                deadline,
                excused,
            });
        });
    }

    #[track_caller]
    fn wake(woken: usize) {
        event("wakes any sleepers on $w", woken, |world| {
            // As with a futex, a thread that falls asleep after this sees the waker's stores.
            world.drain(world.current);
            world.rouse(|wait| matches!(wait, Wait::Sleep { address, .. } if address == woken));
        });
    }

    #[track_caller]
    fn fence(order: Ordering) {
        if order == SeqCst {
            event("fences", 0, |world| world.drain(world.current));
        }
    }

    #[track_caller]
    fn light_fence() {
        if !Self::prepare_fences() {
            Self::fence(SeqCst);
        }
    }

    fn prepared_light_fence() {}

    fn prepare_fences() -> bool {
        with(|world| !world.machine.refuses_handshake)
    }

    #[track_caller]
    fn heavy_fence() -> Pairing {
        if !Self::prepare_fences() {
            Self::fence(SeqCst);
            return Pairing::Prepared;
        }
        event("runs the handshake", 0, |world| {
            world.coverage.handshakes += 1;
            world.drain_all();
        });
        Pairing::All
    }

    fn stable_address(address: usize) -> usize {
        with(|world| match world.machine.collides {
            true => 0,
            false => world.words.stable_address(address),
        })
    }

    fn observe(event: Event) {
        act(|world| {
            if let Some(timeline) = &mut world.timeline {
                timeline.names.learn(event);
            }
            match event {
                Event::Node { address, .. } => world.words.announce(address),
                Event::Gone { address, size } => {
                    world.go_out_of_scope(address..address.saturating_add(size))
                }
                Event::Queued => world.queued(),
                Event::Head => world.became_head(),
                _ => {}
            }
        });
    }
}
