//! How a kernel supplies the platform, with no `std` and no allocator.
//!
//! To the locks, a *thread* is whatever owns a `Local`. Here that is a processor, as in Linux: a
//! task turns preemption off before it locks, and interrupt handlers that lock while it waits get
//! the processor's other three nodes.
//!
//! It builds for `thumbv7em-none-eabi` with `--no-default-features`. On a host, threads play the
//! processors: `cargo run -p qspinlock --example kernel`.

#![cfg_attr(target_os = "none", no_std, no_main)]

use core::alloc::Layout;
use core::ptr::NonNull;
use core::time::Duration;

use qspinlock::raw_lock::{Globals, Local, Platform, ThreadNodes};
use qspinlock::{Spin, SpinMutexWith};

const CPUS: usize = 2;

struct Kernel;

type Spinlock<T> = SpinMutexWith<T, Spin, Kernel>;

struct PerCpu(Local);

// SAFETY: each processor uses only its own.
unsafe impl Sync for PerCpu {}

static PER_CPU: [PerCpu; CPUS] = [PerCpu(Local::new(0)), PerCpu(Local::new(1))];
static GLOBALS: Globals<Kernel, [ThreadNodes<Kernel>; CPUS]> = Globals::new();

// SAFETY: the memory operations are the hardware's, the statics are this platform's alone, and a
// task stays on its processor while it locks. A spinning qspinlock calls no method that panics.
unsafe impl Platform for Kernel {
    type Instant = Duration;

    fn local() -> NonNull<Local> {
        NonNull::from(&PER_CPU[board::cpu()].0)
    }

    fn globals() -> &'static Globals<Self> {
        &GLOBALS
    }

    fn now() -> Duration {
        unreachable!("a spinning FIFO lock reads no clock")
    }

    fn allocate(_: Layout) -> NonNull<u8> {
        unreachable!("a qspinlock allocates nothing")
    }

    unsafe fn deallocate(_: NonNull<u8>, _: Layout) {
        unreachable!("a qspinlock allocates nothing")
    }
}

static TICKS: Spinlock<u32> = Spinlock::new(0);
const TICKS_PER_CPU: u32 = 500;

fn run_cpu() {
    for _ in 0..TICKS_PER_CPU {
        *TICKS.lock() += 1;
    }
}

#[cfg(target_os = "none")]
mod board {
    /// A Cortex-M4 has one core. A larger chip has a register for this.
    pub fn cpu() -> usize {
        0
    }

    // SAFETY: nothing else defines the entry point.
    #[unsafe(no_mangle)]
    extern "C" fn _start() -> ! {
        super::run_cpu();
        halt()
    }

    #[panic_handler]
    fn on_panic(_: &core::panic::PanicInfo) -> ! {
        halt()
    }

    fn halt() -> ! {
        loop {
            core::hint::spin_loop();
        }
    }
}

#[cfg(not(target_os = "none"))]
mod board {
    use std::cell::Cell;

    thread_local!(static CPU: Cell<usize> = const { Cell::new(0) });

    pub fn cpu() -> usize {
        CPU.get()
    }

    /// The calling thread is processor 0.
    pub fn boot() -> u32 {
        std::thread::scope(|scope| {
            for cpu in 1..super::CPUS {
                scope.spawn(move || {
                    CPU.set(cpu);
                    super::run_cpu();
                });
            }
            super::run_cpu();
        });
        *super::TICKS.lock()
    }
}

#[cfg(not(target_os = "none"))]
fn main() {
    println!("{CPUS} processors counted {} ticks", board::boot());
}

#[test]
fn no_tick_is_lost() {
    assert_eq!(board::boot(), CPUS as u32 * TICKS_PER_CPU);
}
