//! The `lock-tests` command.

use crate::support::*;

fn stress(seconds: &str) -> (Option<i32>, String) {
    let program = env!("CARGO_BIN_EXE_lock-tests");
    let (status, text) = child::run(program, |it| _ = it.args(["stress", seconds]));
    (status.code(), text)
}

test!(a_short_stress_run_passes_on_every_form);
fn a_short_stress_run_passes_on_every_form() {
    let (code, text) = stress("1");
    assert_eq!(code, Some(0), "{text}");
    macro_rules! assert_ran {
        ($form:ident) => {
            assert!(text.contains(concat!(stringify!($form), " ")), "{text}");
        };
    }
    lock_tests::for_forms!([all, variants] assert_ran());
}

test!(a_bad_time_is_refused_by_name);
fn a_bad_time_is_refused_by_name() {
    for time in ["0", "-1", "NaN", "inf", "soon"] {
        let (code, text) = stress(time);
        assert!(
            code == Some(2) && text.contains(&format!("`{time}`")),
            "{text}"
        );
    }
}
