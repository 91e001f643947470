//! Blocked threads of the host, whose thread pointers are used by fibers and by the runtime.
//!
//! The runtime was compiled as an executable, so it finds its thread-locals just below the thread
//! pointer, where the program has its own. It therefore runs under a pointer that no code of the
//! program ever uses. Elsewhere it touches no thread-local, and so neither prints nor panics.

use std::ffi::c_void;
use std::mem::{self, MaybeUninit};
use std::{io, ptr};

use libc::{Elf64_Ehdr, Elf64_Phdr, sem_t};

use crate::host::x86;

/// A real thread that only waits, with every signal blocked. It counts as blocked from its start:
/// on its way into `sem_wait` it touches nothing that a user of its pointer relies on.
pub(super) struct HostThread {
    pub(super) pointer: usize,
    /// It has started, and it may end.
    gates: *mut [sem_t; 2],
}

impl HostThread {
    pub(super) fn start() -> io::Result<Self> {
        // SAFETY: null is for the usual ones.
        unsafe { Self::start_with(ptr::null()) }
    }

    /// One whose memory the C library never reuses, as it would in a forked child.
    fn start_for_good() -> io::Result<Self> {
        /// It holds the program's thread-locals too. Only the pages in use cost memory.
        const STACK_BYTES: usize = 64 << 20;
        let stack: &mut [MaybeUninit<u8>] = Box::leak(Box::new_uninit_slice(STACK_BYTES));
        // SAFETY: the record is plain data, and the stack is never freed.
        unsafe {
            let mut attributes: libc::pthread_attr_t = mem::zeroed();
            libc::pthread_attr_init(&mut attributes);
            libc::pthread_attr_setstack(&mut attributes, stack.as_mut_ptr().cast(), STACK_BYTES);
            Self::start_with(&attributes)
        }
    }

    /// # Safety
    ///
    /// The attributes are null or valid.
    unsafe fn start_with(attributes: *const libc::pthread_attr_t) -> io::Result<Self> {
        extern "C" fn block(gates: *mut c_void) -> *mut c_void {
            // SAFETY: the two semaphores last until this thread is joined.
            unsafe {
                libc::sem_post(gates.cast());
                pass(gates.cast::<sem_t>().add(1));
            }
            ptr::null_mut()
        }
        // SAFETY: every record is plain data, and valid for the calls that it is passed to.
        unsafe {
            let gates: *mut [sem_t; 2] = Box::into_raw(Box::new(mem::zeroed()));
            (0..2).for_each(|gate| _ = libc::sem_init(gates.cast::<sem_t>().add(gate), 0, 0));
            let (mut all, mut before): (libc::sigset_t, libc::sigset_t) = mem::zeroed();
            libc::sigfillset(&mut all);
            libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut before);
            let mut thread: MaybeUninit<libc::pthread_t> = MaybeUninit::uninit();
            let error: i32 =
                libc::pthread_create(thread.as_mut_ptr(), attributes, block, gates.cast());
            libc::pthread_sigmask(libc::SIG_SETMASK, &before, ptr::null_mut());
            if error != 0 {
                drop(Box::from_raw(gates));
                return Err(io::Error::from_raw_os_error(error));
            }
            pass(gates.cast());
            Ok(Self {
                pointer: thread.assume_init() as usize,
                gates,
            })
        }
    }

    /// Waits for the thread's end, so that the C library reuses its memory in a repeatable way.
    ///
    /// # Safety
    ///
    /// Its pointer is not in use, and never is again.
    pub(super) unsafe fn end(self) {
        // SAFETY: the thread is joinable, and the semaphores are from `start`.
        unsafe {
            libc::sem_post(self.gates.cast::<sem_t>().add(1));
            libc::pthread_join(self.pointer as libc::pthread_t, ptr::null_mut());
            drop(Box::from_raw(self.gates));
        }
    }
}

unsafe fn pass(gate: *mut sem_t) {
    // SAFETY: the caller passes a live semaphore.
    while unsafe { libc::sem_wait(gate) } != 0 {}
}

/// Where this executable, or the copy of it that is the runtime, is loaded.
pub(crate) fn own_header() -> *const Elf64_Ehdr {
    // SAFETY: every ELF linker defines it.
    unsafe extern "C" {
        static __ehdr_start: Elf64_Ehdr;
    }
    &raw const __ehdr_start
}

/// A thread pointer with the runtime's thread-locals in their first state below it.
pub(super) fn runtime_pointer() -> io::Result<usize> {
    x86::check_for_wrfsbase();
    let pointer: usize = HostThread::start_for_good()?.pointer;
    let base: *const u8 = ptr::with_exposed_provenance(own_header().addr());
    // SAFETY: the headers and the image that they describe are mapped. The shim has made the
    // program's thread-locals larger than ours, and the host thread never uses them.
    unsafe {
        let header: &Elf64_Ehdr = &*own_header();
        let segments: &[Elf64_Phdr] = std::slice::from_raw_parts(
            base.add(header.e_phoff as usize).cast(),
            header.e_phnum.into(),
        );
        for segment in segments
            .iter()
            .filter(|segment| segment.p_type == libc::PT_TLS)
        {
            let misalignment: u64 = segment.p_vaddr % segment.p_align;
            let below: u64 =
                (segment.p_memsz + misalignment).next_multiple_of(segment.p_align) - misalignment;
            let block: *mut u8 = ptr::with_exposed_provenance_mut(pointer - below as usize);
            block.write_bytes(0, segment.p_memsz as usize);
            block.copy_from(
                base.add(segment.p_vaddr as usize),
                segment.p_filesz as usize,
            );
        }
    }
    Ok(pointer)
}
