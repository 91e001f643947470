//! Instructions that the passes leave alone, in inline assembly above all: locked ones, prefetches,
//! system calls and reads of the time-stamp counter. Each is replaced by a breakpoint, and moved out
//! of line. So are the pauses of C code that is linked in, which would otherwise spin for ever.

use std::ffi::{c_int, c_long, c_void};
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::{io, ptr};

use iced_x86::{Instruction, Mnemonic, OpKind, Register};
use libc::{REG_R8, REG_R9, REG_R10, REG_RAX, REG_RCX, REG_RDI, REG_RDX, REG_RIP, REG_RSI};
use rustc_hash::FxHashMap;
use rustix::mm::{MprotectFlags, mprotect};
use sim_model::engine::PAGE_BYTES;

use super::assembly::{Answer, Arguments};
use super::image::{Image, NO_CALL};
use super::thread_pointer::thread_pointer;
use crate::host::handlers::set_handler;
use crate::host::layout::SPARE_BYTES;

const BREAKPOINT: u8 = 0xcc;
const JUMP: u8 = 0xe9;
const JUMP_BYTES: usize = 5;
/// The simulated time-stamp counter's rate.
pub(crate) const TICKS_PER_NS: u128 = 3;
/// A trap takes microseconds. So a prefetch that brings no line from another core this often in a row is
/// put back, and a program that prefetches its own data is not slowed.
const MOST_IDLE_PREFETCHES: u32 = 4096;

/// What stands for each kind of instruction. With `None` the instruction itself runs.
pub(crate) struct TrapHooks {
    pub(crate) system_call: unsafe fn(c_long, Arguments) -> Option<Answer>,
    pub(crate) read_counter: fn() -> Option<CounterReading>,
    pub(crate) pause: fn() -> Option<()>,
    /// Returns whether it was of use.
    pub(crate) prefetch: fn(usize) -> bool,
    /// It comes before the instruction.
    pub(crate) locked_instruction: fn(usize),
}

pub(crate) struct CounterReading {
    pub(crate) ns: u128,
    pub(crate) cpu: usize,
    pub(crate) node: usize,
}

struct Trap {
    hooks: &'static TrapHooks,
    instruction: Instruction,
    /// Where the program is loaded.
    base: usize,
    /// A copy, followed by a jump back.
    moved: usize,
    /// What the breakpoint replaced.
    first_byte: u8,
    idle_prefetches: AtomicU32,
}

/// By the address of the breakpoint.
static TRAPS: OnceLock<FxHashMap<usize, Trap>> = OnceLock::new();

fn memory_operand(instruction: &Instruction) -> Option<u32> {
    (0..instruction.op_count()).find(|&operand| instruction.op_kind(operand) == OpKind::Memory)
}

fn prefetches_to_read(instruction: &Instruction) -> bool {
    use Mnemonic::{Prefetchnta, Prefetcht0, Prefetcht1, Prefetcht2};
    matches!(
        instruction.mnemonic(),
        Prefetcht0 | Prefetcht1 | Prefetcht2 | Prefetchnta
    )
}

fn is_locked(instruction: &Instruction) -> bool {
    instruction.has_lock_prefix()
        || (instruction.mnemonic() == Mnemonic::Xchg && memory_operand(instruction).is_some())
}

fn needs_trap(instruction: &Instruction) -> bool {
    match instruction.mnemonic() {
        Mnemonic::Syscall | Mnemonic::Rdtsc | Mnemonic::Rdtscp => true,
        _ => is_locked(instruction) || prefetches_to_read(instruction),
    }
}

fn text_of(image: &Image, base: usize) -> Range<usize> {
    base + image.text().start as usize..base + image.text().end as usize
}

pub(crate) fn remove_spare_hooks(image: &mut Image, base: usize) -> io::Result<()> {
    protect(&text_of(image, base), MprotectFlags::WRITE)?;
    for place in image.remove_spare_hooks() {
        // SAFETY: a call is there, in the program's code, which is writable and not running.
        unsafe {
            ptr::with_exposed_provenance_mut::<[u8; 5]>(base + place as usize).write(NO_CALL)
        };
    }
    protect(&text_of(image, base), MprotectFlags::empty())
}

/// `spare` is the address of the shim's room for moved instructions.
pub(crate) fn plant_traps(
    image: &Image,
    base: usize,
    spare: usize,
    hooks: &'static TrapHooks,
    follows_ordering: bool,
) -> io::Result<()> {
    let mut wanted: Vec<Instruction> = Vec::new();
    for function in &image.functions {
        let code: Vec<Instruction> = image.decoder(function.extent.clone()).into_iter().collect();
        // `mfence` counts as a locked instruction with no word.
        let orders = |it: &Instruction| {
            follows_ordering && (is_locked(it) || it.mnemonic() == Mnemonic::Mfence)
        };
        if image.is_instrumented(function.extent.start) {
            wanted.extend(code.into_iter().filter(|it| needs_trap(it) || orders(it)));
        } else if !code.iter().any(Instruction::is_invalid) {
            // C may wait for another thread by these. A function that is not all code holds data.
            let waits = |it: &Instruction| {
                matches!(it.mnemonic(), Mnemonic::Syscall | Mnemonic::Pause) || orders(it)
            };
            wanted.extend(code.into_iter().filter(waits));
        }
    }
    if wanted.is_empty() {
        return Ok(());
    }
    let (mut traps, mut moved): (FxHashMap<usize, Trap>, usize) = (FxHashMap::default(), spare);
    let text: Range<usize> = text_of(image, base);
    protect(&text, MprotectFlags::WRITE)?;
    for instruction in wanted {
        let (address, size): (usize, usize) = (base + instruction.ip() as usize, instruction.len());
        if moved + size + JUMP_BYTES > spare + SPARE_BYTES {
            return Err(io::Error::other(
                "the program has too many prefetches, or locked instructions in inline assembly",
            ));
        }
        let copy: Vec<u8> = relocate(image, &instruction, address.wrapping_sub(moved) as i32);
        // SAFETY: both places are in the program's code, which is writable and not running.
        unsafe {
            ptr::with_exposed_provenance_mut::<u8>(moved).copy_from(copy.as_ptr(), copy.len());
            ptr::with_exposed_provenance_mut::<u8>(address).write(BREAKPOINT);
        }
        traps.insert(
            address,
            Trap {
                hooks,
                instruction,
                base,
                moved,
                first_byte: copy[0],
                idle_prefetches: AtomicU32::new(0),
            },
        );
        moved += copy.len();
    }
    protect(&text, MprotectFlags::empty())?;
    _ = TRAPS.set(traps);
    // SAFETY: the handler has the right signature. It runs on the thread's own stack, and may switch to
    // another fiber that traps too.
    unsafe {
        set_handler(
            libc::SIGTRAP,
            (on_trap as *const ()).addr(),
            libc::SA_NODEFER,
        )
    };
    Ok(())
}

/// The instruction as it must read `distance` bytes before its place, and a jump back.
fn relocate(image: &Image, instruction: &Instruction, distance: i32) -> Vec<u8> {
    let extent = instruction.ip()..instruction.next_ip();
    let mut bytes: Vec<u8> = image.bytes(extent.clone()).to_vec();
    if instruction.is_ip_rel_memory_operand() {
        let mut decoder = image.decoder(extent);
        let decoded: Instruction = decoder.decode();
        let field: &mut [u8] =
            &mut bytes[decoder.get_constant_offsets(&decoded).displacement_offset()..][..4];
        let displacement: i32 = instruction
            .ip_rel_memory_address()
            .wrapping_sub(instruction.next_ip()) as i32;
        field.copy_from_slice(&(displacement + distance).to_le_bytes());
    }
    bytes.push(JUMP);
    bytes.extend((distance - JUMP_BYTES as i32).to_le_bytes());
    bytes
}

fn protect(code: &Range<usize>, besides: MprotectFlags) -> io::Result<()> {
    let start: usize = code.start / PAGE_BYTES * PAGE_BYTES;
    let pages: *mut c_void = ptr::with_exposed_provenance_mut(start);
    let flags: MprotectFlags = MprotectFlags::READ | MprotectFlags::EXEC | besides;
    // SAFETY: the pages are the program's code, and stay readable and executable.
    Ok(unsafe { mprotect(pages, code.end - start, flags) }?)
}

unsafe extern "C" fn on_trap(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes the interrupted thread's registers, for this handler to change.
    let registers: &mut [i64; 23] =
        unsafe { &mut (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs };
    let get = |registers: &[i64; 23], name: c_int| registers[name as usize] as usize;
    let address: usize = get(registers, REG_RIP) - 1;
    let Some(trap) = TRAPS.get().and_then(|traps| traps.get(&address)) else {
        // SAFETY: the breakpoint is the program's own, so it ends the process as it would have.
        unsafe {
            libc::signal(libc::SIGTRAP, libc::SIG_DFL);
            libc::raise(libc::SIGTRAP);
        }
        return;
    };
    let Trap {
        hooks,
        instruction,
        base,
        moved,
        ..
    } = trap;
    let is_answered: Option<()> = match instruction.mnemonic() {
        Mnemonic::Syscall => {
            let arguments = [REG_RDI, REG_RSI, REG_RDX, REG_R10, REG_R8, REG_R9]
                .map(|name| get(registers, name));
            // SAFETY: the program's own call.
            unsafe { (hooks.system_call)(registers[REG_RAX as usize], arguments) }
                .map(|answer| registers[REG_RAX as usize] = answer as i64)
        }
        Mnemonic::Rdtsc | Mnemonic::Rdtscp => (hooks.read_counter)().map(|reading| {
            let ticks: u64 = (TICKS_PER_NS * reading.ns) as u64;
            (registers[REG_RAX as usize], registers[REG_RDX as usize]) =
                ((ticks as u32).into(), (ticks >> 32) as i64);
            if instruction.mnemonic() == Mnemonic::Rdtscp {
                // Linux puts the node above the CPU.
                registers[REG_RCX as usize] = (reading.node << 12 | reading.cpu) as i64;
            }
        }),
        Mnemonic::Pause => (hooks.pause)(),
        _ if prefetches_to_read(instruction) => {
            trap.count_prefetch(
                address,
                (hooks.prefetch)(target_of(instruction, *base, registers)),
            );
            Some(())
        }
        _ => {
            (hooks.locked_instruction)(target_of(instruction, *base, registers));
            None
        }
    };
    registers[REG_RIP as usize] =
        is_answered.map_or(*moved, |()| address + instruction.len()) as i64;
}

impl Trap {
    /// `address` is that of the breakpoint.
    fn count_prefetch(&self, address: usize, is_useful: bool) {
        let code: Range<usize> = address..address + 1;
        if is_useful {
            self.idle_prefetches.store(0, Relaxed);
        } else if self.idle_prefetches.fetch_add(1, Relaxed) == MOST_IDLE_PREFETCHES
            && protect(&code, MprotectFlags::WRITE).is_ok()
        {
            // SAFETY: the page is writable, and the code is valid before and after this one byte.
            unsafe { ptr::with_exposed_provenance_mut::<u8>(address).write(self.first_byte) };
            _ = protect(&code, MprotectFlags::empty());
        }
    }
}

fn target_of(instruction: &Instruction, base: usize, registers: &[i64; 23]) -> usize {
    use libc::{REG_R11, REG_R12, REG_R13, REG_R14, REG_R15, REG_RBP, REG_RBX, REG_RSP};
    const BY_NUMBER: [c_int; 16] = [
        REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP, REG_RSI, REG_RDI, REG_R8, REG_R9,
        REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15,
    ];
    let value = |register: Register, _, _| {
        Some(match register.full_register() {
            Register::FS => thread_pointer() as u64,
            full if full.is_gpr64() => registers[BY_NUMBER[full.number()] as usize] as u64,
            _ => 0,
        })
    };
    let address: Option<u64> = memory_operand(instruction)
        .and_then(|operand| instruction.virtual_address(operand, 0, value));
    // The decoder was told of places in the file, and not of addresses.
    address.unwrap_or(0) as usize + base * usize::from(instruction.is_ip_rel_memory_operand())
}
