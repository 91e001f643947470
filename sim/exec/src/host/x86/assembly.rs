//! The few things that have to be said in instructions or registers.

use std::ffi::{c_long, c_void};

pub(crate) type Arguments = [usize; 6];

/// A result, or a negated error number.
pub(crate) type Answer = isize;

/// These, and then zeros.
pub(crate) fn padded<const COUNT: usize>(first: [usize; COUNT]) -> Arguments {
    std::array::from_fn(|index| first.get(index).copied().unwrap_or(0))
}

/// Makes a system call on the host.
///
/// # Safety
///
/// The arguments suit the call.
pub(crate) unsafe fn raw_syscall<const COUNT: usize>(
    number: c_long,
    arguments: [usize; COUNT],
) -> Answer {
    let [a, b, c, d, e, f]: Arguments = padded(arguments);
    let answer: Answer;
    // SAFETY: the caller's promise.
    unsafe {
        std::arch::asm!(
            "syscall", inlateout("rax") number as Answer => answer,
            in("rdi") a, in("rsi") b, in("rdx") c, in("r10") d, in("r8") e, in("r9") f,
            lateout("rcx") _, lateout("r11") _, options(nostack),
        );
    }
    answer
}

/// The host's time-stamp counter.
#[inline(always)]
pub(crate) fn ticks() -> u64 {
    // SAFETY: every x86-64 processor has the instruction.
    unsafe { std::arch::x86_64::_rdtsc() }
}

pub(crate) fn stack_pointer_in(context: &libc::ucontext_t) -> usize {
    context.uc_mcontext.gregs[libc::REG_RSP as usize] as usize
}

/// The shim's code for the hook of this number. A hook of the C library finds its return address in `caller`.
/// Another may get it as its argument of the number `place`, and the stack pointer as the one before.
pub(crate) fn stub(
    number: usize,
    is_library: bool,
    place: Option<usize>,
    passes_stack_pointer: bool,
) -> String {
    const ARGUMENTS: [&str; 6] = ["%rdi", "%rsi", "%rdx", "%rcx", "%r8", "%r9"];
    let mut code: String = String::new();
    if is_library {
        code += "mov (%rsp), %r11; mov %r11, caller(%rip); ";
    } else if let Some(place) = place {
        code += &format!("mov (%rsp), {}; ", ARGUMENTS[place]);
        if passes_stack_pointer {
            code += &format!("mov %rsp, {}; ", ARGUMENTS[place - 1]);
        }
    }
    format!("{code}jmp *table+{}(%rip)", 8 * number)
}

/// Calls `function` with three arguments, having put into `point` what [`leave`] needs to return from this call.
///
/// Its stack starts on a new page. The sizes of the runtime's frames would otherwise decide which of the
/// program's variables share a cache line.
///
/// # Safety
///
/// It is a C function that takes those arguments, or fewer, and `point` can be written.
#[unsafe(naked)]
pub(crate) unsafe extern "C" fn call_program(
    first: usize,
    second: usize,
    third: usize,
    function: *const (),
    point: *mut usize,
) -> usize {
    std::arch::naked_asm!(
        ".cfi_startproc",
        // A backtrace ends here.
        ".cfi_undefined rip",
        "push rbx; push rbp; push r12; push r13; push r14; push r15",
        "mov rax, rsp; and rsp, -4096; push rax; push rax",
        "lea rax, [rsp - 8]",
        "mov [r8], rax",
        "call rcx",
        "pop rsp; pop r15; pop r14; pop r13; pop r12; pop rbp; pop rbx",
        "ret",
        ".cfi_endproc",
    )
}

/// Returns from [`call_program`]. The point is where its return address lies.
///
/// # Safety
///
/// The thread is in that call, and only C frames lie between.
#[unsafe(naked)]
pub(crate) unsafe extern "C" fn leave(point: usize, result: *mut c_void) -> ! {
    std::arch::naked_asm!("mov rsp, rdi", "mov rax, rsi", "ret")
}
