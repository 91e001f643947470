//! The program's random bytes. They repeat under one seed, and cannot be foretold under a fresh one.

use std::ffi::c_int;

use libc::iovec;
use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

use super::host::status_of;

pub(super) struct Random(ChaCha20Rng);

impl Default for Random {
    fn default() -> Self {
        Self::new(0, 0)
    }
}

impl Random {
    pub(super) fn new(key: u128, stream: u64) -> Self {
        let mut seed: [u8; 32] = [0; _];
        seed[..16].copy_from_slice(&key.to_le_bytes());
        let mut random: ChaCha20Rng = ChaCha20Rng::from_seed(seed);
        random.set_stream(stream);
        Self(random)
    }

    /// # Safety
    ///
    /// The buffers can be written.
    pub(super) unsafe fn fill(&mut self, buffers: &[iovec]) {
        for buffer in buffers.iter().filter(|it| it.iov_len != 0) {
            // SAFETY: the caller's promise. Zeros come first, as the memory may not be initialised.
            self.0.fill_bytes(unsafe {
                buffer.iov_base.write_bytes(0, buffer.iov_len);
                std::slice::from_raw_parts_mut(buffer.iov_base.cast(), buffer.iov_len)
            });
        }
    }
}

/// Whether it is /dev/random or /dev/urandom.
pub(super) fn is_random_device(descriptor: c_int) -> bool {
    status_of(descriptor).is_some_and(|status| {
        status.st_mode & libc::S_IFMT == libc::S_IFCHR
            && [libc::makedev(1, 8), libc::makedev(1, 9)].contains(&status.st_rdev)
    })
}
