//! One lock, increment and unlock in each function, under names that a debugger can find.

use std::hint::black_box;

use asymmetric::PreferenceExt;

macro_rules! traced {
    ($name:ident: $mutex:ty, $lock:expr) => {
        // SAFETY: no other symbol starts with `traced_`.
        #[unsafe(no_mangle)]
        #[inline(never)]
        fn $name(mutex: &$mutex) {
            if let Some(mut count) = $lock(mutex) {
                *count += 1;
            }
        }
    };
}

type Adaptive = asymmetric::Mutex<u64>;
type Fixed = asymmetric::FixedMutex<u64>;
type Control = qspinlock::Mutex<u64>;

traced!(traced_lock: Adaptive, |mutex| Some(Adaptive::lock(mutex)));
traced!(traced_try_lock: Adaptive, Adaptive::try_lock);
traced!(traced_fixed_lock: Fixed, |mutex| Some(Fixed::lock(mutex)));
traced!(traced_control: Control, |mutex| Some(Control::lock(mutex)));

pub(super) fn run() {
    let (adaptive, fixed, control): (Adaptive, Fixed, Control) = Default::default();
    assert!(adaptive.claim_preference() && fixed.claim_preference());
    traced_lock(black_box(&adaptive));
    traced_try_lock(black_box(&adaptive));
    traced_fixed_lock(black_box(&fixed));
    traced_control(black_box(&control));
    assert_eq!(
        [*adaptive.lock(), *fixed.lock(), *control.lock()],
        [2, 1, 1]
    );
}
