//! Which fences the asymmetric locks use. `seccomp` has the systems that refuse the handshake.

use asymmetric::{Handshake, handshake, use_real_fences};
use raw_lock::{Pairing, Platform};

use crate::support::*;

/// What a process gets that has chosen nothing.
fn offered() -> Handshake {
    cfg_select! {
        any(miri, raw_lock_portable) => { Handshake::Fences }
        windows => {
            // Wine's own variable, where the crate looks at ntdll.
            match std::env::var_os("WINECONFIGDIR") {
                Some(_) => Handshake::Fences,
                None => Handshake::FlushProcessWriteBuffers,
            }
        }
        _ => {
            // SAFETY: the query takes no pointers.
            let commands = unsafe { libc::syscall(libc::SYS_membarrier, libc::MEMBARRIER_CMD_QUERY, 0, 0) };
            match commands > 0 && commands as i32 & libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED != 0 {
                true => Handshake::Membarrier,
                false => Handshake::Fences,
            }
        }
    }
}

test!(the_handshake_in_force_is_reported);
fn the_handshake_in_force_is_reported() {
    assert_eq!(handshake(), offered());
    assert_ne!(Native::heavy_fence(), Pairing::Failed);
}

test!(store_buffering_is_excluded_by_the_handshake);
fn store_buffering_is_excluded_by_the_handshake() {
    assert_eq!(
        lock_tests::litmus::with_handshake(200 * MILLISECOND).failures,
        0
    );
}

test!(real_fences_can_be_chosen_only_beforehand);
fn real_fences_can_be_chosen_only_beforehand() {
    in_child(|| {
        assert!(use_real_fences() && use_real_fences());
        assert_eq!(handshake(), Handshake::Fences);
    });
    in_child(|| {
        set_variable("0");
        assert_eq!(handshake(), offered());
        assert_eq!(use_real_fences(), offered() == Handshake::Fences);
        assert_eq!(handshake(), offered());
    });
}

/// For a child, whose other threads leave the environment alone.
pub fn set_variable(value: &str) {
    // SAFETY: as above.
    unsafe { std::env::set_var("RAW_LOCK_REAL_FENCES", value) };
}

test!(the_wall_clock_is_not_read_under_miri);
fn the_wall_clock_is_not_read_under_miri() {
    assert_eq!(Native::nanos().is_none(), cfg!(miri));
}
